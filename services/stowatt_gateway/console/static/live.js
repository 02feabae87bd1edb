// Keep a page fresh until its signal aborts, and tell when that fails.

import { messages } from "./api.js";

const RETRY_SECONDS = 2;
const news = new EventTarget();
const troubles = new Map();

/** Have every poll look now, as after an action. */
export const refresh = () => news.dispatchEvent(new Event("refresh"));

/** Call `show` with the reason why the page is out of date, or with nothing once it is not. */
export function onTrouble(signal, show) {
  news.addEventListener("trouble", () => show([...troubles.values()][0]), { signal });
}

document.addEventListener("visibilitychange", refresh);

/**
 * Run `task` now and then every so many `seconds`, which may be a function.
 * Returns a function that runs it again at once.
 */
export function poll(signal, seconds, task) {
  let isDue, wake;
  const again = () => {
    isDue = true;
    wake?.();
  };
  news.addEventListener("refresh", again, { signal });
  signal.addEventListener("abort", again);

  (async () => {
    while (!signal.aborted) {
      isDue = false;
      let pause = typeof seconds === "function" ? seconds() : seconds;
      try {
        if (!document.hidden) await task();
        report(task);
      } catch (error) {
        report(task, error);
        pause = Math.min(pause, RETRY_SECONDS);
      }
      if (!isDue) await new Promise((resolve) => setTimeout((wake = resolve), pause * 1000));
    }
    report(task);
  })();
  return again;
}

/** Follow a live stream. A hidden tab lets go of it, since a browser has few connections. */
export function follow(signal, address, show) {
  poll(signal, RETRY_SECONDS, async function listen() {
    const hidden = new AbortController();
    const either = AbortSignal.any([signal, hidden.signal]);
    document.addEventListener("visibilitychange", () => hidden.abort(), { signal: either });
    try {
      for await (const message of messages(address, either)) {
        report(listen);
        show(message);
      }
    } finally {
      hidden.abort();
    }
  });
}

function report(task, error) {
  if (error && error.name !== "AbortError") troubles.set(task, error.message);
  else if (!troubles.delete(task)) return;
  news.dispatchEvent(new Event("trouble"));
}
