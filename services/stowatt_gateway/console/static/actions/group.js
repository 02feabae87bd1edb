// Create a group, change its limits, and delete it.

import { get, path, send } from "../api.js";
import { h } from "../dom.js";
import { dialog, field, fields, numberField, repeated } from "../forms.js";
import { session } from "../session.js";
import { zoneField } from "../site-fields.js";

const limitFields = (prefix, limits) =>
  [
    ["Import limit (kW)", "import_limit_kw"],
    ["Export limit (kW)", "export_limit_kw"],
  ].map(([label, name]) =>
    numberField(label, prefix + name, { value: limits?.[name], placeholder: "None" }),
  );

const readLimits = (answers) => ({
  import_limit_kw: answers.number("import_limit_kw"),
  export_limit_kw: answers.number("export_limit_kw"),
});

const dailyFields = (limits) => [
  field("From", "daily.start", { type: "time", required: true, value: limits?.start.slice(0, 5) }),
  field("Until", "daily.end", { type: "time", required: true, value: limits?.end.slice(0, 5) }),
  limitFields("daily.", limits),
];

/** Without `group`, it makes a new one. */
export function groupDialog(group) {
  let stored = group;
  async function submit(answers) {
    const id = group?.id ?? answers.text("id");
    const joining = answers.list("members");
    for (const site of joining) await get(path`sites/${site}`); // A misspelt one must change nothing.
    const body = {
      id,
      ...readLimits(answers),
      timezone: answers.text("timezone"),
      daily: answers
        .each("daily")
        .map((own) => ({ start: own.text("start"), end: own.text("end"), ...readLimits(own) })),
      dated: group?.dated,
    };
    stored = await (stored?.id === id
      ? send("PUT", path`groups/${id}`, body)
      : send("POST", "groups", body));
    for (const site of joining) await send("PATCH", path`sites/${site}`, { group: id });
    location.hash = path`#/groups/${id}`;
    return `Group ${id} is ${group ? "saved" : "created"}.`;
  }
  dialog(
    group
      ? { title: `Group ${group.id}`, confirm: "Save group", submit }
      : { title: "Create a group", confirm: "Create group", submit },
    fields(
      null,
      !group && field("Group id", "id", { required: true, hint: "Letters, digits and dashes." }),
      zoneField({ timezone: group?.timezone ?? session.calendar.timezone }),
    ),
    fields("At all times", limitFields("", group)),
    repeated("At some hours of each day", "daily limit", group?.daily ?? [], dailyFields),
    field("Sites to add", "members", {
      hint: "Their ids, with commas between them. A site leaves any other group.",
    }),
  );
}

export function deleteGroupDialog(id) {
  async function submit() {
    await send("DELETE", path`groups/${id}`);
    location.hash = "#/groups";
    return `Group ${id} is deleted.`;
  }
  dialog(
    { title: `Delete group ${id}?`, confirm: "Delete group", grave: true, submit },
    h(
      "p",
      "Its limits no longer hold, its events are cancelled, and its sites are planned on their own.",
    ),
  );
}
