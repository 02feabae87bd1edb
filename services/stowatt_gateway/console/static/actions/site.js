// Add a site, change what describes it, and delete it.

import { get, path, query, request, send } from "../api.js";
import { h } from "../dom.js";
import { choice, dialog, field, fields, numberField, textArea, tick } from "../forms.js";
import * as shared from "../site-fields.js";
import { plain } from "../words.js";

const warningsOf = (response) => JSON.parse(response.headers.get("Stowatt-Warnings") ?? "[]");
const told = (done, response) => [done, ...warningsOf(response).map((one) => plain(one))].join(" ");

/** Make these changes, in which an undefined value returns a setting to its default. */
export async function changeSite(site, changes, asked = {}) {
  const body = asPatch(changes, site);
  return told("Saved.", await request("PATCH", path`sites/${site.id}` + query(asked), { body }));
}

function asPatch(changes, old) {
  if (changes?.constructor !== Object) return changes ?? (old === undefined ? undefined : null);
  const entries = Object.entries(changes).map(([name, one]) => [name, asPatch(one, old?.[name])]);
  return Object.fromEntries(entries);
}

/** Put `content` in the place of one whole section, such as the tariff. */
export async function replaceSection({ id }, section, content, asked = {}) {
  const body = { ...(await get(path`sites/${id}`)), [section]: content };
  return told("Saved.", await request("PUT", path`sites/${id}` + query(asked), { body }));
}

const labelFields = (site = {}) => [
  field("Name", "name", { maxlength: 100, value: site.name }),
  field("Customer reference", "customer_reference", {
    maxlength: 100,
    value: site.customer_reference,
  }),
  field("Tags", "tags", { value: site.tags?.join(", "), hint: "With commas between them." }),
];

const connectionFields = (groups, site = {}) => [
  numberField("Import limit (kW)", "import_limit_kw", { value: site.grid?.import_limit_kw }),
  numberField("Export limit (kW)", "export_limit_kw", { value: site.grid?.export_limit_kw }),
  field("Group", "group", { value: site.group, suggestions: groups, hint: "Shares its limit." }),
];

const groupIds = async () => (await get("fleet/groups")).groups.map(({ id }) => id);

const readDetails = (answers) => ({
  name: answers.text("name"),
  customer_reference: answers.text("customer_reference"),
  tags: answers.list("tags"),
  group: answers.text("group"),
  grid: {
    import_limit_kw: answers.number("import_limit_kw"),
    export_limit_kw: answers.number("export_limit_kw"),
  },
});

export async function addSiteDialog() {
  const [catalogue, groups] = await Promise.all([shared.readCatalogue(), groupIds()]);
  const strategies = catalogue.strategies.map(({ name }) => name);
  dialog(
    { title: "Add a site", confirm: "Add site", submit: addSite },
    fields(
      null,
      field("Site id", "id", {
        required: true,
        hint: "Letters, digits and dashes. It cannot change.",
      }),
      labelFields(),
      shared.zoneField(catalogue),
      choice("Strategy", "strategy", strategies, { value: "optimal" }),
    ),
    shared.batteryFields(),
    shared.tariffFields(catalogue),
    fields(
      "Connection (optional)",
      connectionFields(groups),
      field("SunSpec host", "host", { hint: "Other devices are set up in the site's settings." }),
      numberField("Modbus port", "port", { step: 1, placeholder: 502 }),
    ),
  );
}

async function addSite(answers) {
  const host = answers.text("host");
  const body = {
    ...readDetails(answers),
    id: answers.text("id"),
    timezone: answers.text("timezone"),
    strategy: answers.text("strategy"),
    battery: shared.readBattery(answers),
    tariff: await shared.readTariff(answers),
    device: host && { name: "sunspec", host, port: answers.number("port") },
  };
  const response = await request("POST", "sites", { body });
  location.hash = path`#/sites/${body.id}`;
  return told(`Site ${body.id} is added.`, response);
}

export async function detailsDialog(site) {
  const submit = (answers) => changeSite(site, readDetails(answers));
  dialog(
    { title: `Details of ${site.id}`, confirm: "Save details", submit },
    fields(null, labelFields(site)),
    fields("Connection", connectionFields(await groupIds(), site)),
  );
}

export function batteryDialog(site) {
  const submit = (answers) => changeSite(site, { battery: shared.readBattery(answers) });
  dialog(
    { title: `Battery of ${site.id}`, confirm: "Save battery", submit },
    shared.batteryFields(site.battery ?? {}, null),
  );
}

/** For the rare settings that no form has. */
export function sectionDialog(site, section) {
  function submit(answers) {
    let content;
    try {
      content = JSON.parse(answers.text("text") ?? "null");
    } catch (error) {
      throw new Error(`This is not JSON. ${error.message}`);
    }
    return replaceSection(site, section, content);
  }
  const text = JSON.stringify(site[section], (_, value) => value ?? undefined, 2) ?? "";
  dialog(
    { title: `The ${section} of ${site.id} as text`, confirm: `Save ${section}`, submit },
    textArea(
      "Every setting, in JSON",
      "text",
      text,
      "As in a site file, which the manual describes.",
    ),
  );
}

export function deleteSiteDialog({ id, name }) {
  let isDeleted = false;
  async function submit(answers) {
    if (answers.text("again") !== id) throw new Error(`Type ${id} to confirm.`);
    if (!isDeleted) await send("DELETE", path`sites/${id}`);
    isDeleted = true; // So that an erasure which fails can be tried again.
    location.hash = "#/sites";
    if (answers.has("erase")) await send("DELETE", path`sites/${id}/history`);
    return `Site ${id} is deleted.`;
  }
  dialog(
    { title: `Delete ${name ?? id}?`, confirm: "Delete site", grave: true, submit },
    h(
      "p",
      "Its battery goes back to its own control, and its plans, alerts and statements leave the " +
        "console. This cannot be undone, so download the statements that you need first.",
    ),
    field("Type the site's id", "again", { required: true, hint: id }),
    tick("Also erase its readings and bills from the history", "erase"),
  );
}
