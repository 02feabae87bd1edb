// Ask what a battery would save on a load file. The gateway runs the jobs.

import { get, query, send } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { choice, field, fields, form, numberField, tick } from "../forms.js";
import { poll } from "../live.js";
import { mayOperate } from "../session.js";
import {
  FILE_MARKET,
  batteryFields,
  readBattery,
  readCatalogue,
  readTariff,
  tariffFields,
  zoneField,
} from "../site-fields.js";
import { action, card, empty, heading } from "../widgets.js";
import { JOB_TITLES, jobCard } from "./study-job.js";

const USUAL_STRATEGIES = ["optimal", "self-consumption", "peak-shaving"];
const READ_OPTIONS = [
  "column",
  "unit",
  "meter",
  "sheet",
  "dates",
  "stamps",
  "values",
  "decimal",
  "minutes",
  "encoding",
];
const MOST_EARLIER = 8;

export async function studyPage(signal, jobIds = "") {
  const catalogue = await readCatalogue(signal);
  const results = h("div.stack");
  let shown = new AbortController();

  // The form stays as it is, for the next variation; the address still leads back to the jobs.
  function show(ids) {
    shown.abort();
    shown = new AbortController();
    const either = AbortSignal.any([signal, shown.signal]);
    const hint = card("Results", empty("Choose a load file and a tariff, then run the study."));
    results.replaceChildren(...(ids.length ? ids.map((id) => jobCard(either, id)) : [hint]));
  }

  async function submit(answers) {
    const ids = [];
    try {
      for await (const job of startJobs(answers)) ids.push(job.id);
    } finally {
      if (ids.length && !signal.aborted) {
        history.replaceState(null, "", `#/study/${ids.join("+")}`);
        show(ids);
        results.scrollIntoView({ block: "nearest" });
      }
    }
  }

  show(jobIds.split("+").filter(Boolean));
  const run = mayOperate()
    ? h("button.primary", "Run study")
    : action("Run study", null, ".primary");
  return [
    heading("Study", "What a battery would save on a load file, by strategy and by size."),
    h(
      "div.study",
      card("Question", form(submit, questions(catalogue), run)),
      h("div.stack", results, earlierCard(signal)),
    ),
  ];
}

function questions(catalogue) {
  const detected = (label, name, choices) => choice(label, name, [["", "Detect"], ...choices]);
  const strategy = ({ name }) =>
    tick(name, "strategy", { value: name, checked: USUAL_STRATEGIES.includes(name) });
  return [
    field("Load file", "load", {
      type: "file",
      required: true,
      hint: "CSV, Excel, Green Button or NEM12.",
    }),
    h(
      "details",
      h("summary", "How to read it, if it is unclear"),
      fields(
        null,
        field("Column", "column"),
        detected("Unit", "unit", ["W", "kW", "Wh", "kWh"]),
        field("Meter", "meter"),
        field("Sheet", "sheet"),
        detected("Order of dates", "dates", [
          ["dmy", "Day, month, year"],
          ["mdy", "Month, day, year"],
          ["ymd", "Year, month, day"],
        ]),
        detected("Times mark the", "stamps", ["start", "end"]),
        detected("Values", "values", ["interval", "cumulative"]),
        detected("Decimal mark", "decimal", ["point", "comma"]),
        numberField("Minutes in an interval", "minutes", { step: 1 }),
        field("Encoding", "encoding"),
      ),
    ),
    fields(
      null,
      zoneField(catalogue),
      numberField("Export limit (kW)", "export_limit_kw", { placeholder: "None" }),
    ),
    tariffFields(catalogue, { withFile: true }),
    batteryFields(),
    fields("Strategies to compare", catalogue.strategies.map(strategy)),
    choice("The planner knows", "foresight", [
      ["forecast", "Only what it would have known then"],
      ["perfect", "The true load and prices (the upper bound)"],
    ]),
    tick("Also find the size that pays best", "sizing", { checked: true }),
  ];
}

async function upload(file) {
  return (await send("POST", `uploads${query({ name: file.name.slice(0, 200) })}`, file)).id;
}

async function* startJobs(answers) {
  const strategies = answers.getAll("strategy");
  if (!strategies.length && !answers.has("sizing"))
    throw new Error("Choose a strategy, or the search for a size.");
  const file = answers.get("load");
  const options = Object.fromEntries(READ_OPTIONS.map((name) => [name, answers.text(name)]));
  const study = {
    site: {
      id:
        file.name
          .replace(/[^\w.-]+/g, "-")
          .replace(/^[_.-]+/, "")
          .slice(0, 64) || "study",
      timezone: answers.text("timezone"),
      battery: readBattery(answers),
      grid: { export_limit_kw: answers.number("export_limit_kw") },
      tariff: await readTariff(answers),
    },
    load: { upload: await upload(file), options },
    prices: answers.has("prices")
      ? { [FILE_MARKET]: { upload: await upload(answers.get("prices")) } }
      : {},
  };
  if (strategies.length) {
    yield send("POST", "jobs/comparison", {
      ...study,
      strategies,
      foresight: answers.text("foresight"),
    });
  }
  if (answers.has("sizing")) yield send("POST", "jobs/sizing", study);
}

function earlierCard(signal) {
  const list = h("div.list");
  const line = (job) =>
    h(
      "div.item.row",
      h("a", { href: `#/study/${job.id}` }, `${JOB_TITLES[job.kind]} for ${job.site}`),
      h("span.muted", `${job.state} · ${format.moment(job.created)}`),
    );
  poll(signal, 3, async () => {
    const { jobs } = await get("jobs", signal);
    update(list, jobs.length ? jobs.slice(0, MOST_EARLIER).map(line) : empty("None yet."));
  });
  return card("Recent studies", list);
}
