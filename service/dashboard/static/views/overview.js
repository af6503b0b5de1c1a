// Streams, schedules and jobs, kept up to date.

import { get, path } from "../api.js";
import { h, refresh } from "../dom.js";
import { clock, duration, whole, words } from "../format.js";
import { address } from "../router.js";
import { card, dropZone, empty, heading, table } from "../widgets.js";
import { jobTable, recentJobs, streamLink } from "./jobs.js";
import { portfolioTable } from "./portfolios.js";
import { cadence, scheduleBadge } from "./schedule.js";
import { startUpload } from "./upload.js";

function streamTable(streams) {
  return table(streams, [
    ["Stream", (stream) => streamLink(stream.name)],
    ["Kind", (stream) => words(stream.kind)],
    ["Assets", (stream) => stream.assets.length, "number"],
    ["Rows", (stream) => whole(stream.rows), "number"],
    ["From", (stream) => clock(stream.timezone)(stream.first_time)],
    ["To", (stream) => clock(stream.timezone)(stream.last_time)],
    ["Time zone", (stream) => stream.timezone],
  ]);
}

function scheduleTable(schedules) {
  return table(schedules, [
    ["Schedule", ({ name }) => h("a", { href: address(path`/schedules/${name}`) }, name)],
    ["Status", scheduleBadge],
    ["Stream", (schedule) => schedule.fit.stream, "name"],
    ["Refits", cadence],
    ["Model age", (schedule) => (schedule.current_fit ? duration(schedule.age_seconds) : "")],
    ["Note", (schedule) => schedule.failure, "prose"],
  ]);
}

function welcome() {
  return h(
    "div.halves.steps",
    card(
      "1. Add data",
      "Drop in a file with the prices or returns of two or more assets, a few hundred rows or more.",
    ),
    card(
      "2. Fit",
      "The model learns how each pair moves together, and whether it does so more in falls than in rises.",
    ),
    card(
      "3. Read the risk",
      "See tail dependence, the next row's density, and a portfolio's VaR and ES under stress.",
    ),
  );
}

export async function overview(page) {
  const [trouble, books, ...parts] = Array.from({ length: 5 }, () => h("div.stack"));
  const some = ({ items, total }) => total > items.length && `The first ${items.length} of ${whole(total)}.`;
  const update = async () => {
    const [portfolios, streams, schedules, jobs] = await Promise.all([
      get("/portfolios", { limit: 200 }, page.signal),
      get("/streams", { limit: 200 }, page.signal),
      get("/schedules", { limit: 200 }, page.signal),
      recentJobs({}, page.signal),
    ]);
    const used = streams.total > 0;
    const noSchedule = empty("None yet. A schedule refits as rows arrive; create one from a stream's page.");
    const noJob = empty("None yet. Open a stream to start a fit.");
    const feedOf = (name) => schedules.items.find((schedule) => schedule.name === name)?.feed;
    const zoneOf = (name) => streams.items.find((stream) => stream.name === name)?.timezone ?? "UTC";
    refresh(
      books,
      portfolios.total > 0 && card("Portfolios", some(portfolios), portfolioTable(portfolios.items, feedOf)),
    );
    refresh(parts[0], used ? card("Streams", some(streams), streamTable(streams.items)) : welcome());
    refresh(
      parts[1],
      used &&
        card("Schedules", some(schedules), schedules.total ? scheduleTable(schedules.items) : noSchedule),
    );
    refresh(parts[2], used && card("Recent jobs", null, jobs.length ? jobTable(jobs, zoneOf) : noJob));
    return used;
  };
  const used = await update();
  const subtitle = "Which assets fall together, and what that means for a portfolio.";
  page.show("Overview", heading("Overview", subtitle), trouble, books, dropZone(startUpload, used), parts);
  page.poll(1500, trouble, async () => void (await update()));
}
