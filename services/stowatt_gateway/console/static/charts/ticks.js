// Marks on a time axis. They are found by reading the local clock, so a clock change needs no rule.

import * as format from "../format.js";

const [QUARTER, HOUR, DAY] = [900, 3600, 86400];
const PIXELS_A_TICK = 58;

/** Each label by its time in seconds: round hours, days or months, as many as fit. */
export function timeTicks({ times, zone, isDaily }, width) {
  const [from, to] = [times[0], times.at(-1)];
  const least = ((to - from) * PIXELS_A_TICK) / Math.max(width - 70, PIXELS_A_TICK);
  const hours = !isDaily && [3, 6, 12].find((count) => count * HOUR >= least);
  if (hours) return new Map(roundHours(from, to, zone, hours));

  const first = format.localDate(from * 1000, zone);
  const isByDay = least <= 14 * DAY;
  const step = Math.ceil(least / (isByDay ? DAY : 30 * DAY));
  const ticks = new Map();
  for (let count = 0; ; count += step) {
    const date = isByDay ? format.addDays(first, count) : `${format.addMonths(first, count)}-01`;
    const middle = isDaily && isByDay ? DAY / 2 : 0;
    const time = Date.parse(format.midnight(date, zone)) / 1000 + middle;
    if (time > to) return ticks;
    if (time >= from)
      ticks.set(time, (isByDay ? format.dayOfMonth : format.shortMonth)(date, "UTC"));
  }
}

function* roundHours(from, to, zone, every) {
  for (let time = Math.ceil(from / QUARTER) * QUARTER; time <= to; time += QUARTER) {
    const clock = format.clock(time * 1000, zone);
    const [hour, minute] = clock.split(":").map(Number);
    if (minute || hour % every) continue;
    yield [time, hour ? clock : format.weekday(time * 1000, zone)];
  }
}
