// Follow an OpenADR program, change its terms, and leave it.

import { get, path, send } from "../api.js";
import { h } from "../dom.js";
import { choice, dialog, field, fields } from "../forms.js";

const TEXTS = [
  "url",
  "version",
  "program_id",
  "ven_name",
  "client_id",
  "group",
  "market",
  "export_market",
  "currency",
];

/** Without `program`, it follows a new one. Settings that the form lacks are kept. */
export async function programDialog(program) {
  const { name, status: _, ...old } = program ?? {};
  const [{ groups }, { programs }] = await Promise.all([
    get("fleet/groups"),
    get("openadr/programs"),
  ]);
  const text = (label, setting, more) => field(label, setting, { value: old[setting], ...more });
  async function submit(answers) {
    const chosen = name ?? answers.text("name");
    if (!name && programs.some((one) => one.name === chosen))
      throw new Error("That name is taken.");
    await send("PUT", path`openadr/programs/${chosen}`, {
      ...old,
      ...Object.fromEntries(TEXTS.map((setting) => [setting, answers.text(setting)])),
      client_secret:
        answers.text("client_id") && (answers.text("client_secret") ?? old.client_secret),
      simple_levels_kw: answers.text("simple_levels_kw") && answers.list("simple_levels_kw"),
      targets: answers.list("targets"),
    });
    location.hash = path`#/programs/${chosen}`;
    return `Program ${chosen} is saved.`;
  }
  const listed = (setting, hint) => ({ value: old[setting]?.join(", "), hint });
  dialog(
    { title: name ? `Program ${name}` : "Follow a program", confirm: "Save program", submit },
    !name &&
      field("Name", "name", {
        required: true,
        hint: "Your own for it: letters, digits and dashes.",
      }),
    text("Server's URL", "url", { type: "url", required: true }),
    fields(
      "From the grid operator",
      choice("OpenADR version", "version", ["3.1", "3.0"], { value: old.version }),
      text("Program's id", "program_id", { required: true }),
      text("Client id", "client_id"),
      field("Client secret", "client_secret", {
        type: "password",
        placeholder: old.client_secret && "Unchanged",
      }),
      text("Name in reports", "ven_name"),
      text("Targets", "targets", listed("targets", "With commas between them.")),
    ),
    fields(
      "What it controls",
      text("Group", "group", {
        suggestions: groups.map(({ id }) => id),
        hint: "Takes its limits and events.",
      }),
      text(
        "Reduction at each level (kW)",
        "simple_levels_kw",
        listed("simple_levels_kw", "For levels 1, 2 and 3, as 50, 100, 200."),
      ),
      text("Market", "market", { hint: "Takes its prices." }),
      text("Export market", "export_market"),
      text("Currency", "currency", { maxlength: 3 }),
    ),
  );
}

export function leaveProgramDialog(name) {
  async function submit() {
    await send("DELETE", path`openadr/programs/${name}`);
    location.hash = "#/programs";
    return `Program ${name} is no longer followed.`;
  }
  dialog(
    { title: `Leave program ${name}?`, confirm: "Leave program", grave: true, submit },
    h("p", "Its limits are lifted and its events cancelled. Its markets keep their prices."),
  );
}
