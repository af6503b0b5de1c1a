// A schedule: its state, its controls, and a pair's dependence over successive fits.

import { get, path, post } from "../api.js";
import { h, refresh } from "../dom.js";
import { clock, counted, duration, modelName } from "../format.js";
import { address, redraw } from "../router.js";
import { action, assetPicker, badge, card, empty, figures, heading } from "../widgets.js";
import { graveWarningsOf, inlineField, notice, region } from "../widgets.js";
import { feedBadge, feedFigure, feedNotice, isOverdue } from "./feeds.js";
import { jobTable, streamLink } from "./jobs.js";
import { pairHistory } from "./pair.js";
import { portfolioTable } from "./portfolios.js";
import { trendCards } from "./trends.js";

export function cadence({ every_observations, cron, timezone }) {
  return cron ? `at ${cron} (${timezone})` : `every ${counted(every_observations, "new row")}`;
}

export function scheduleBadge(schedule) {
  if (isOverdue(schedule.feed)) return feedBadge(schedule.feed);
  return fitsBadge(schedule);
}

function fitsBadge(schedule) {
  if (schedule.paused) return badge("paused");
  if (schedule.failure) return badge(schedule.current_fit ? "! serving an older fit" : "! no fit", "warn");
  if (["queued", "running"].includes(schedule.latest_status)) return badge("fitting");
  return schedule.current_fit ? badge("✓ serving", "good") : badge("waiting for rows");
}

async function historyCards(route, assets, timezone, signal) {
  if (assets[0] === assets[1]) return empty("Choose two different assets.");
  const { items, kappa } = await get(`${route}/history`, { assets, limit: 500 }, signal);
  const runs = items.filter((run) => run.pairs.length);
  if (!runs.length) {
    const current = {
      timezone,
      time: clock(timezone),
      get: (part, query) => get(`${route}/${part}`, query, signal),
    };
    return [
      notice(
        "plain",
        "A wide book's history keeps the pairs of only its first 30 assets, so this pair is shown row by row, from the current fit.",
      ),
      await pairHistory(current, { first: assets[0], second: assets[1] }),
    ];
  }
  const pairs = runs.map((run) => run.pairs[0]);
  const { first, second, ...metrics } = pairs.at(-1);
  const bandOf = (name) =>
    Object.fromEntries(
      ["mean", "lower", "upper"].map((part) => [part, pairs.map((pair) => pair[name][part])]),
    );
  const series = Object.fromEntries(Object.keys(metrics).map((name) => [name, bandOf(name)]));
  const x = runs.map((run) => clock(timezone)(run.window_end));
  return trendCards(
    { first, second, kappa },
    { x, series, noun: "fit", newest: "at the newest fit", xTitle: `End of the fit's window (${timezone})` },
  );
}

/** `assets` are those of the current fit, if there is one. */
function historySection(page, route, assets, timezone) {
  if (!assets)
    return empty("The history of each pair's dependence starts with the first fit that converges.");
  if (assets.length < 2) return null;
  const plots = region();
  const draw = () => {
    page.remember({ first: first.value, second: second.value });
    plots.load((signal) => historyCards(route, [first.value, second.value], timezone, page.until(signal)));
  };
  const first = assetPicker(assets, page.query.first ?? assets[0], draw);
  const second = assetPicker(assets, page.query.second ?? assets[1], draw);
  draw();
  const title = h(
    "div",
    h("h2", "Dependence over time"),
    h("p.muted", "One point for each converged fit, with its interval, for the row after its window."),
  );
  return [
    h("div.spread", title, h("div.inline", inlineField("First", first), inlineField("Second", second))),
    plots,
  ];
}

export async function scheduleView(page, name) {
  const route = path`/schedules/${name}`;
  const schedule = await get(route, {}, page.signal);
  const { timezone } = await get(path`/streams/${schedule.fit.stream}`, {}, page.signal);
  const [trouble, refusal, state, books, list] = Array.from({ length: 5 }, () => h("div.stack"));
  const time = clock(timezone);
  const update = async (now) => {
    const [{ items }, portfolios] = await Promise.all([
      get("/fits", { schedule: name, limit: 10 }, page.signal),
      get("/portfolios", { schedule: name, limit: 200 }, page.signal),
    ]);
    const add =
      now.current_fit &&
      h("a.button", { href: address(path`/fits/${now.current_fit}/risk`) }, "Add a portfolio");
    refresh(
      books,
      h(
        "section.card",
        h("div.spread", h("h2", "Portfolios"), add),
        portfolios.total
          ? portfolioTable(portfolios.items, () => now.feed)
          : empty(
              "None yet. A stored portfolio has its VaR forecast at every bar, and checked against what happens.",
            ),
      ),
    );
    const results = now.current_fit
      ? h("a", { href: address(path`/fits/${now.current_fit}`) }, "See the current fit's results")
      : "no fit has converged yet";
    refresh(
      state,
      feedNotice(now.feed, time),
      now.failure && notice("warn", now.failure),
      graveWarningsOf(items.filter((fit) => fit.id === now.current_fit)),
      figures([
        feedFigure(now.feed, time),
        ["Fits", fitsBadge(now), now.latest_status && `the latest fit: ${now.latest_status}`],
        ["Model age", now.current_fit ? duration(now.age_seconds) : "–", results],
        [
          "Window",
          now.window_type,
          now.next_tick_at ? `next check ${clock(now.timezone)(now.next_tick_at)}` : `refits ${cadence(now)}`,
        ],
      ]),
    );
    refresh(list, items.length ? jobTable(items, () => timezone) : empty("None yet."));
  };
  await update(schedule);
  const fit = schedule.current_fit && (await get(path`/fits/${schedule.current_fit}`, {}, page.signal));
  const command = (label, verb) =>
    action("button", label, refusal, () => post(`${route}/${verb}`).then(redraw));
  const subtitle = [
    "Schedule on ",
    streamLink(schedule.fit.stream),
    ` · ${modelName(schedule.fit.model)} · refits ${cadence(schedule)}`,
  ];
  const controls = [
    command("Refit now", "run"),
    schedule.paused ? command("Resume", "resume") : command("Pause", "pause"),
  ];
  page.show(
    name,
    heading(name, subtitle, controls),
    trouble,
    refusal,
    state,
    books,
    historySection(page, route, fit?.assets, timezone),
    card("Recent fits", null, list),
  );
  page.poll(1500, trouble, async () => {
    const now = await get(route, {}, page.signal);
    if (now.current_fit === schedule.current_fit) await update(now);
    else redraw();
  });
}
