// uPlot in the console's colours, as wide as its container.

const { uPlot } = window;

/** A colour of the style sheet. It is looked up at each drawing, so it follows dark mode. */
export const colour =
  (name, opacity = "") =>
  () =>
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + opacity;

export const axis = (options) => ({
  font: `11px ${getComputedStyle(document.body).fontFamily}`,
  stroke: colour("muted"),
  grid: { stroke: colour("grid"), width: 1 },
  ticks: { show: false },
  gap: 6,
  ...options,
});

export function plot(signal, container, options, data) {
  const chart = new uPlot({ width: 300, legend: { show: false }, ...options }, data, container);
  const observer = new ResizeObserver(() => {
    if (container.clientWidth)
      chart.setSize({ width: container.clientWidth, height: chart.height });
  });
  observer.observe(container);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.redraw(), {
    signal,
  });
  signal.addEventListener("abort", () => {
    observer.disconnect();
    chart.destroy();
  });
  return chart;
}
