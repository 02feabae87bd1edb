// Change a site's strategy. The options come from each plugin's own schema.

import { get, path, send } from "../api.js";
import { h } from "../dom.js";
import { choice, dialog, field, fields, numberField, tick } from "../forms.js";
import { sentence } from "../format.js";
import { fieldName, plain } from "../words.js";

export async function strategyDialog(siteId) {
  const address = path`sites/${siteId}`;
  const [{ strategies }, { strategy: current }] = await Promise.all([
    get("strategies"),
    get(address),
  ]);
  const named = (name) => strategies.find((strategy) => strategy.name === name);
  const optionsOf = (name) => Object.entries(named(name)?.options.properties ?? {});

  const details = h("div");
  function showDetails(name) {
    const values = name === current.name ? current : {};
    details.replaceChildren(
      h("p.muted", summaryOf(named(name)?.description ?? "")),
      fields(
        null,
        optionsOf(name).map(([option, schema]) => optionField(option, schema, values[option])),
      ),
    );
  }

  async function submit(answers) {
    const name = answers.text("strategy");
    const options = optionsOf(name).map(([option, schema]) => [
      option,
      readOption(option, schema, answers),
    ]);
    await send("PATCH", address, { strategy: { ...Object.fromEntries(options), name } });
    return `${siteId} now follows the ${name} strategy.`;
  }

  const names = strategies.map(({ name }) => name);
  const onchange = ({ target }) => showDetails(target.value);
  showDetails(current.name);
  dialog(
    { title: `Change the strategy of ${siteId}`, confirm: "Save strategy", submit },
    choice("Strategy", "strategy", names, { value: current.name, required: true, onchange }),
    details,
  );
}

/** Its first paragraph, without the number of a paper's equation. */
const summaryOf = (description) =>
  plain(description.split("\n\n")[0].replace(/(:|, as in) equations? [^.]*/, ""));
const typeOf = (schema) => schema.type ?? schema.anyOf?.[0].type;
const isNumber = (schema) => ["number", "integer"].includes(typeOf(schema));

function optionField(option, schema, value) {
  const [label, name] = [sentence(fieldName(option)), `option.${option}`];
  const given = { value, placeholder: schema.default, hint: summaryOf(schema.description ?? "") };
  if (typeOf(schema) === "boolean") return tick(label, name, { checked: value ?? schema.default });
  if (isNumber(schema)) return numberField(label, name, { ...given, min: null });
  if (typeOf(schema) === "string") return field(label, name, given);
  return field(`${label} (JSON)`, name, { hint: given.hint, value: JSON.stringify(value) });
}

/** Null returns an option to its default. */
function readOption(option, schema, answers) {
  const name = `option.${option}`;
  if (typeOf(schema) === "boolean") return answers.has(name);
  if (isNumber(schema)) return answers.number(name) ?? null;
  const text = answers.text(name) ?? null;
  return typeOf(schema) === "string" ? text : JSON.parse(text);
}
