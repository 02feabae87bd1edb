// Panels on one time axis. Their legends read out the step under the pointer or the arrow keys.

import { h, update } from "../dom.js";
import * as format from "../format.js";
import { axis, colour, plot } from "./plot.js";
import { timeTicks } from "./ticks.js";

const { uPlot } = window;
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12 };

/**
 * `show` takes a view: the `times` of its steps' edges in seconds, their `zone`, `now`, the step to
 * read out at first as `latest`, `describe(step)`, the `panels`, and the columns that those name.
 */
export function timeChart(signal, label) {
  const [readout, body] = [h("p.readout"), h("div")];
  const element = h(
    "div.panels",
    {
      hidden: true,
      tabindex: 0,
      role: "group",
      "aria-label": `${label}. The arrow keys move through time, and Escape returns to the latest.`,
      onkeydown: moveByKey,
      onmouseleave: () => point(null),
      onblur: () => point(null),
    },
    readout,
    body,
  );
  let view, layout, drawn;
  let [panels, pointed] = [[], null];

  function show(latest) {
    view = latest;
    element.hidden = !view;
    if (!view) return;
    const titles = view.panels.map(({ title }) => title).join();
    if (titles !== layout) {
      drawn?.abort();
      [layout, drawn] = [titles, new AbortController()];
      body.replaceChildren();
      panels = view.panels.map(addPanel);
    }
    for (const { chart, spec } of panels) chart.setData(dataOf(spec, view));
    point(pointed);
  }

  function addPanel(spec) {
    const [legend, canvas] = [h("div.legend"), h("div")];
    body.append(legend, canvas);
    const options = optionsOf(spec, spec === view.panels.at(-1), () => view);
    options.hooks = { draw: [(chart) => view && drawMarks(chart, view, pointed)] };
    const either = AbortSignal.any([signal, drawn.signal]);
    const chart = plot(either, canvas, options, dataOf(spec, view));
    chart.over.onpointermove = ({ offsetX }) => {
      const [first, second] = view.times;
      point(Math.floor((chart.posToVal(offsetX, "x") - first) / (second - first)));
    };
    return { spec, legend, chart };
  }

  function point(index) {
    if (!view) return;
    pointed = index === null ? null : Math.min(Math.max(index, 0), view.times.length - 2);
    const shown = pointed ?? view.latest;
    update(readout, view.describe(shown));
    for (const { spec, legend, chart } of panels) {
      const value = ({ column }) => view[column][shown];
      const lines = spec.lines.filter(
        (line) => line.label && !(line.isOccasional && value(line) === null),
      );
      update(
        legend,
        h("h3", spec.title),
        lines.map((line) => entry(line, spec.text(value(line)))),
      );
      chart.redraw(false);
    }
  }

  function moveByKey(event) {
    if (!(event.key in KEY_STEPS || event.key === "Escape")) return;
    event.preventDefault();
    point(event.key === "Escape" ? null : (pointed ?? view.latest) + KEY_STEPS[event.key]);
  }

  return { element, show };
}

function entry({ label, hue, dashed }, value) {
  return h("span", h(`i.${hue}${dashed ? ".dashed" : ""}`), `${label} `, h("b", value));
}

/** A level belongs to its step's end, and a bar to its middle. A power lasts throughout. */
function dataOf({ lines, shape }, view) {
  const columns = lines.map(({ column }) => view[column]);
  const [starts, seconds] = [view.times.slice(0, -1), view.times[1] - view.times[0]];
  if (shape === "level") return [view.times, ...columns.map((values) => [null, ...values])];
  if (shape === "bars") return [starts.map((start) => start + seconds / 2), ...columns];
  const edges = starts.flatMap((start) => [start, start + seconds - 0.001]);
  return [edges, ...columns.map((values) => values.flatMap((value) => [value, value]))];
}

const withZero = (_, low, high) =>
  low || high ? uPlot.rangeNum(Math.min(low, 0), Math.max(high, 0), 0.1, true) : [0, 1];

function optionsOf(spec, isLast, view) {
  const isBars = spec.shape === "bars";
  const line = ({ hue, dashed, fill }) => ({
    stroke: hue ? colour(hue) : "transparent",
    fill: isBars || fill ? colour(hue, isBars ? "cc" : "26") : undefined,
    width: isBars ? 0 : dashed ? 1.25 : 1.5,
    dash: dashed ? [4, 3].map((length) => length * devicePixelRatio) : undefined,
    points: { show: false },
    ...(isBars && { paths: uPlot.paths.bars({ size: [0.75, 56] }) }),
  });
  let ticks;
  return {
    height: spec.height + (isLast ? 20 : 0),
    padding: [10, 20, isLast ? 0 : 6, 0],
    cursor: { show: false },
    scales: {
      x: { time: false, range: (_, ...own) => (view() ? edgesOf(view()) : own) },
      y: { range: spec.range ?? withZero },
    },
    bands: spec.bands,
    series: [{}, ...spec.lines.map(line)],
    axes: [
      axis({
        size: isLast ? 26 : 0,
        splits: ({ width }) => [...(ticks = view() ? timeTicks(view(), width) : new Map()).keys()],
        values: (_, times) => times.map((time) => (isLast ? ticks.get(time) : "")),
      }),
      axis({
        size: 48,
        space: 24,
        values: (_, values) => values.map((value) => (spec.tick ?? format.tick)(value)),
      }),
    ],
  };
}

const edgesOf = ({ times }) => [times[0], times.at(-1)];

function drawMarks(chart, view, pointed) {
  const { ctx, bbox } = chart;
  const x = (time) => Math.round(chart.valToPos(time, "x", true));
  const [first, last] = edgesOf(view);
  ctx.save();
  if (first < view.now && view.now < last) {
    ctx.fillStyle = colour("text", "99")();
    ctx.fillRect(x(view.now), bbox.top, Math.round(devicePixelRatio), bbox.height);
  }
  if (pointed !== null) {
    const [left, right] = [x(view.times[pointed]), x(view.times[pointed + 1])];
    ctx.fillStyle = colour("text", "26")();
    ctx.fillRect(left, bbox.top, Math.max(right - left, 2), bbox.height);
  }
  ctx.restore();
}
