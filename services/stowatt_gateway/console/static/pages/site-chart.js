// Four panels on one time axis, in the site's own zone. The legends read out the cursor's interval.

import { get, query } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { axis, colour, plot } from "../plot.js";
import { card } from "../widgets.js";

const QUARTER = 900;
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12 };

const price = (value) => format.number(value, 3);
const withZero = (_, low, high) =>
  window.uPlot.rangeNum(Math.min(low ?? 0, 0), Math.max(high ?? 1, 0), 0.1, true);

// A line without a label is drawn but not read out. With `isEither`, one at a time has a value.
const PANELS = [
  {
    title: (site) => `Import price, ${site.tariff.currency}/kWh`,
    height: 92,
    text: price,
    range: withZero,
    isEither: true,
    lines: [
      { label: "Price", column: "known_price", hue: "price", fill: true },
      { label: "Estimated price", column: "estimated_price", hue: "price", dashed: true },
    ],
  },
  {
    title: () => "Site, kW",
    height: 124,
    text: format.kw,
    range: withZero,
    bands: [{ series: [1, 2], fill: colour("load", "22") }],
    lines: [
      { column: "forecast_high_kw" },
      { column: "forecast_low_kw" },
      { label: "Grid", column: "grid_kw", hue: "flow" },
      { label: "Load", column: "load_kw", hue: "load" },
      { label: "Forecast", column: "forecast_kw", hue: "load", dashed: true },
    ],
  },
  {
    title: () => "Battery, kW (positive charges)",
    height: 112,
    text: format.kw,
    range: withZero,
    lines: [
      { label: "Delivered", column: "battery_kw", hue: "battery", fill: true },
      { label: "Planned", column: "planned_kw", hue: "plan", dashed: true },
    ],
  },
  {
    title: () => "Charge",
    height: 112,
    text: format.percent,
    range: [0, 1],
    isLevel: true,
    lines: [
      { label: "Measured", column: "soc", hue: "battery", fill: true },
      { label: "Planned", column: "planned_soc", hue: "plan", dashed: true },
    ],
  },
];

export function chartCard(signal, address, site) {
  const readout = h("span.muted");
  const body = h("div.panels", {
    tabindex: 0,
    role: "group",
    "aria-label": "Chart. The arrow keys move through time, and Escape returns to the present.",
    onkeydown: moveByKey,
    onmouseleave: () => point(null),
    onblur: () => point(null),
  });
  let view, panels;
  let pointed = null;

  const day = h("input.search", {
    type: "date",
    "aria-label": "Show an earlier day",
    onchange: () => again(),
  });

  const again = poll(signal, 5, async () => {
    const days = day.value >= "1990" ? [day.value, format.dayAfter(day.value)] : [];
    const [from, to] = days.map((one) => format.midnight(one, site().timezone));
    try {
      view = toView(await get(`${address}/chart${query({ from, to })}`, signal));
    } catch (error) {
      if (!from || error.status !== 404) throw error;
      body.hidden = true;
      return update(readout, format.sentence(error.message));
    }
    body.hidden = false;
    panels ??= PANELS.map(addPanel);
    for (const { chart, spec } of panels) chart.setData(dataOf(spec, view));
    point(pointed);
  });

  function addPanel(spec) {
    const [legend, canvas] = [h("div.legend"), h("div")];
    body.append(legend, canvas);
    const options = optionsOf(spec, () => site().timezone);
    options.hooks = { draw: [(chart) => drawMarks(chart, view, pointed)] };
    const chart = plot(signal, canvas, options, dataOf(spec, view));
    chart.over.onpointermove = ({ offsetX }) =>
      point(Math.floor((chart.posToVal(offsetX, "x") - view.times[0]) / view.seconds));
    return { spec, legend, chart };
  }

  /** Read out an interval, or with null the last that has ended. */
  function point(index) {
    if (!panels || body.hidden) return;
    pointed = index === null ? null : Math.min(Math.max(index, 0), view.times.length - 2);
    const shown = pointed ?? view.present - 1;
    const [start, end] = [shown, shown + 1].map((one) => view.times[one] * 1000);
    const zone = site().timezone;
    update(readout, `${format.moment(start, zone)} to ${format.clock(end, zone)}, ${zone}`);
    for (const { spec, legend, chart } of panels) {
      const lines = spec.lines.filter(
        ({ label, column }) => label && !(spec.isEither && view[column][shown] === null),
      );
      update(
        legend,
        h("h3", spec.title(site())),
        lines.map((line) => entry(line, spec.text(view[line.column][shown]))),
      );
      chart.redraw(false);
    }
  }

  function moveByKey(event) {
    if (!view || !(event.key in KEY_STEPS || event.key === "Escape")) return;
    event.preventDefault();
    point(event.key === "Escape" ? null : (pointed ?? view.present - 1) + KEY_STEPS[event.key]);
  }

  return card("Past day and plan", body, h("div.controls", readout, day));
}

function entry({ label, hue, dashed }, value) {
  return h("span", h(`i.${hue}${dashed ? ".dashed" : ""}`), `${label} `, h("b", value));
}

function toView(chart) {
  const [start, now] = [chart.start, chart.now].map((time) => Date.parse(time) / 1000);
  const seconds = chart.minutes * 60;
  const prices = (estimated) =>
    chart.import_per_kwh.map((value, index) =>
      chart.price_estimated[index] === estimated ? value : null,
    );
  return {
    ...chart,
    now,
    seconds,
    times: Array.from({ length: chart.soc.length + 1 }, (_, index) => start + index * seconds),
    present: Math.min(Math.max(Math.floor((now - start) / seconds), 1), chart.soc.length),
    known_price: prices(false),
    estimated_price: prices(true),
  };
}

/** A level belongs to its interval's end. A power lasts from the interval's start to its end. */
function dataOf({ lines, isLevel }, view) {
  if (isLevel) return [view.times, ...lines.map(({ column }) => [null, ...view[column]])];
  const edges = view.times.slice(0, -1).flatMap((start) => [start, start + view.seconds - 0.001]);
  return [edges, ...lines.map(({ column }) => view[column].flatMap((value) => [value, value]))];
}

function optionsOf(spec, zone) {
  const isLast = spec === PANELS.at(-1);
  const line = ({ hue, dashed, fill }) => ({
    stroke: hue ? colour(hue) : "transparent",
    fill: fill ? colour(hue, "26") : undefined,
    width: dashed ? 1.25 : 1.5,
    dash: dashed ? [4, 3].map((length) => length * devicePixelRatio) : undefined,
    points: { show: false },
  });
  const label = (time) => {
    const clock = format.clock(time * 1000, zone());
    return clock === "00:00" ? format.weekday(time * 1000, zone()) : clock;
  };
  return {
    height: spec.height,
    padding: [10, 12, isLast ? 0 : 6, 0],
    cursor: { show: false },
    scales: { x: { time: false }, y: spec.range ? { range: spec.range } : {} },
    bands: spec.bands,
    series: [{}, ...spec.lines.map(line)],
    axes: [
      axis({
        size: isLast ? 26 : 0,
        splits: (chart, _, from, to) => localHours(from, to, zone(), chart.width),
        values: (_, times) => times.map((time) => (isLast ? label(time) : "")),
      }),
      axis({
        size: 48,
        space: 24,
        values: (_, ticks) =>
          ticks.map((tick) => (spec.isLevel ? format.percent(tick) : format.tick(tick))),
      }),
    ],
  };
}

/** Round hours of the site's clock, found by reading it, so that a clock change needs no rule. */
function localHours(from, to, zone, width) {
  const every = width > 900 ? 3 : width > 500 ? 6 : 12;
  const times = [];
  for (let time = Math.ceil(from / QUARTER) * QUARTER; time <= to; time += QUARTER) {
    const [hour, minute] = format
      .clock(time * 1000, zone)
      .split(":")
      .map(Number);
    if (minute === 0 && hour % every === 0) times.push(time);
  }
  return times;
}

function drawMarks(chart, view, pointed) {
  const { ctx, bbox } = chart;
  const x = (time) => Math.round(chart.valToPos(time, "x", true));
  ctx.save();
  ctx.fillStyle = colour("text", "99")();
  ctx.fillRect(x(view.now), bbox.top, Math.round(devicePixelRatio), bbox.height);
  if (pointed !== null) {
    const [left, right] = [x(view.times[pointed]), x(view.times[pointed + 1])];
    ctx.fillStyle = colour("text", "26")();
    ctx.fillRect(left, bbox.top, right - left, bbox.height);
  }
  ctx.restore();
}
