import { badge } from "./widgets.js";

/** By the gateway's word for each: the operator's word, and its tone. */
export const STATUSES = {
  charging: ["Charging", "info"],
  discharging: ["Discharging", "good"],
  resting: ["Resting", "plain"],
  override: ["Overridden", "warn"],
  stopping: ["Stopping", "bad"],
  stopped: ["Stopped", "bad"],
  "safe-mode": ["Safe mode", "warn"],
  shadow: ["Shadow mode", "info"],
  online: ["Online", "plain"],
  offline: ["Offline", "bad"],
  silent: ["Silent", "warn"],
  "no-telemetry": ["No telemetry", "plain"],
};

export function statusBadge({ status }) {
  const [text, tone] = STATUSES[status];
  return badge(tone, text);
}
