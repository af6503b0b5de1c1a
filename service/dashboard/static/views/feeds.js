// Whether a schedule's bars are still coming.

import { h } from "../dom.js";
import { ago } from "../format.js";
import { badge, notice } from "../widgets.js";

const STATES = {
  live: ["✓ live", "good"],
  late: ["! feed late", "warn"],
  stopped: ["✕ feed stopped", "bad"],
};

export const isOverdue = (feed) => Boolean(feed) && feed.status !== "live";

export const feedBadge = (feed) => badge(...STATES[feed.status]);

export function feedFigure(feed, time) {
  if (!feed) return ["Feed", "–", "known once there is a fit"];
  return ["Feed", feedBadge(feed), `the last ${feed.interval} bar: ${time(feed.last_bar)}`];
}

export function feedNotice(feed, time) {
  if (!isOverdue(feed)) return null;
  const stopped = feed.status === "stopped";
  return notice(
    stopped ? "bad" : "warn",
    h("strong", stopped ? "The feed has stopped. " : "The feed is late. "),
    ["Its last bar is of ", h("time", time(feed.last_bar)), `, ${ago(feed.last_bar)}, `],
    ["so every forecast is for ", h("time", time(feed.next_bar)), "."],
  );
}
