// What each chart shows: the gateway's answers as views for `timeChart`.
// A line without a label is drawn but not read out, and an occasional one only where it has a value.

import * as format from "../format.js";
import { colour } from "./plot.js";

const DAY = 86400;
const GRID = { label: "Grid", column: "grid_kw", hue: "flow" };
const LOAD = { label: "Load", column: "load_kw", hue: "load" };
const FORECAST = { ...LOAD, label: "Forecast", column: "forecast_kw", dashed: true };
const FORECAST_BAND = [{ column: "forecast_high_kw" }, { column: "forecast_low_kw" }];
const DELIVERED = { label: "Delivered", column: "battery_kw", hue: "battery", fill: true };
const planned = (column) => ({ label: "Planned", column, hue: "plan", dashed: true });
const occasional = (line) => ({ ...line, isOccasional: true });
const power = (title, height, ...lines) => ({ title, height, text: format.kw, lines });

function powerView(chart, zone, panels, remark = () => "") {
  const [start, now] = [chart.start, chart.now].map((time) => Date.parse(time) / 1000);
  const [seconds, count] = [chart.minutes * 60, chart.load_kw.length];
  const times = Array.from({ length: count + 1 }, (_, index) => start + index * seconds);
  const ended = Math.min(Math.max(Math.floor((now - start) / seconds), 1), count);
  const settled = chart.load_kw.findLastIndex((value) => value !== null);
  function describe(step) {
    const [from, to] = [times[step] * 1000, times[step + 1] * 1000];
    const end = (seconds < DAY ? format.clock : format.fullMoment)(to, zone);
    return `${format.fullMoment(from, zone)} to ${end}, ${zone}${remark(step)}`;
  }
  return {
    ...chart,
    times,
    zone,
    now,
    latest: settled < 0 ? ended - 1 : settled,
    describe,
    panels,
  };
}

export function siteView(chart, { timezone, tariff }) {
  const prices = (estimated) =>
    chart.import_per_kwh.map((value, index) =>
      chart.price_estimated[index] === estimated ? value : null,
    );
  const price = { hue: "price", isOccasional: true };
  const panels = [
    {
      title: `Import price, ${tariff.currency}/kWh`,
      height: 92,
      text: (value) => format.number(value, 3),
      lines: [
        { ...price, label: "Price", column: "known_price", fill: true },
        { ...price, label: "Estimated price", column: "estimated_price", dashed: true },
      ],
    },
    {
      ...power("Site, kW", 124, ...FORECAST_BAND, GRID, LOAD, FORECAST),
      bands: [{ series: [1, 2], fill: colour("load", "22") }],
    },
    power("Battery, kW (positive charges)", 112, DELIVERED, planned("planned_kw")),
    {
      title: "Charge",
      height: 92,
      text: format.percent,
      tick: format.percent,
      range: [0, 1],
      shape: "level",
      lines: [{ ...DELIVERED, label: "Measured", column: "soc" }, planned("planned_soc")],
    },
  ];
  const columns = { ...chart, known_price: prices(false), estimated_price: prices(true) };
  return powerView(columns, timezone, panels);
}

/** For a group, which also has a plan and a limit, or for the fleet. */
export function summedView(chart, zone) {
  const limit = { label: "Limit", column: "import_limit_kw", hue: "bad", dashed: true };
  const ofGroup = chart.planned_kw ? [planned("planned_kw"), limit].map(occasional) : [];
  const panels = [
    power("Sites, kW", 170, GRID, LOAD, ...ofGroup),
    power("Batteries, kW (positive charges)", 112, DELIVERED),
  ];
  const remark = (step) =>
    ` · ${format.number(chart.settled_sites[step])} of ${format.count(chart.sites, "site")} settled`;
  return powerView(chart, zone, panels, remark);
}

/** A bar for each ledger day. Currencies are never added up: each has its own panel. */
export function dailyView(days, { first, last }) {
  const start = Date.parse(first) / 1000;
  const count = (Date.parse(last) / 1000 - start) / DAY + 1;
  const stepOf = ({ day }) => (Date.parse(day) / 1000 - start) / DAY;
  const times = Array.from({ length: count + 1 }, (_, index) => start + index * DAY);
  const describe = (step) => format.fullDate(times[step] * 1000, "UTC");
  const view = { times, zone: "UTC", isDaily: true, latest: stepOf(days.at(-1)), describe };
  function column(rows, value) {
    const values = Array(count).fill(null);
    for (const row of rows) values[stepOf(row)] += value(row);
    return values;
  }
  const bars = { height: 112, shape: "bars" };
  view.panels = Object.entries(Object.groupBy(days, (day) => day.currency)).map(([code, rows]) => {
    view[code] = column(rows, (row) => row.saving);
    const lines = [{ label: "After battery wear", column: code, hue: "battery" }];
    return {
      ...bars,
      title: `Saving each day, ${code}`,
      text: (x) => format.money(x, code),
      lines,
    };
  });
  view.charged = column(days, (row) => row.charged_kwh);
  view.discharged = column(days, (row) => -row.discharged_kwh);
  view.panels.push({
    ...bars,
    title: "Energy each day, kWh",
    text: (value) => format.kwh(value && Math.abs(value)),
    lines: [
      { label: "Charged", column: "charged", hue: "load" },
      { label: "Discharged", column: "discharged", hue: "flow" },
    ],
  });
  return view;
}
