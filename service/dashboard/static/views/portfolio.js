// A stored portfolio: the next bar's risk against its limits, what has changed, and its track record.

import { get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { exportButton } from "../exports.js";
import { clock, counted, level, percent } from "../format.js";
import { address, redraw } from "../router.js";
import { card, empty, errorNotice, figures, heading, inlineField } from "../widgets.js";
import { loading, notice, select, table, warningsOf } from "../widgets.js";
import { changesCard } from "./changes.js";
import { contributionCard, riskRows } from "./contributions.js";
import { feedNotice } from "./feeds.js";
import { breachSentence, lossChart, lossRows, TEST_COLUMNS } from "./losses.js";
import { latestOf, mainLevel, scaleFor, zoneBadge } from "./portfolios.js";
import { historyCard, positionsCard, VERSIONS_SHOWN } from "./positions.js";
import { modeOf } from "./risk_form.js";

const MEASURES = { var: "VaR", es: "ES" };
// If the risk takes longer, as a wide book's does, the page first shows what the service has stored.
const PATIENCE_MILLISECONDS = 400;

function limitNotice({ limits }, { show }) {
  const over = limits
    .filter((use) => use.exceeded)
    .map(
      (use) =>
        `${MEASURES[use.measure]} ${level(use.level)} is ${show(use.value)}, against ${show(use.limit)}.`,
    );
  return over.length > 0 && notice("bad", h("strong", "Over the limit. "), over.join(" "));
}

function riskFigure(risk, row, measure, scale) {
  const use = risk.limits.find((each) => each.measure === measure && each.level === row.level);
  const ends = row[`${measure}_interval`];
  const range = ends && `${level(risk.interval_level)} interval ${ends.map(scale.bare).join(" to ")}`;
  const against = use && [
    h(use.exceeded ? "progress.over" : "progress", { value: use.utilisation, ariaLabel: "Use of the limit" }),
    h("div", `${percent(use.utilisation)} of the ${scale.show(use.limit)} limit`),
  ];
  return [`${MEASURES[measure]} ${level(row.level)}`, scale.show(row[measure]), [against, h("div", range)]];
}

function lastBarFigure(last, at, { show }, time) {
  if (!last) return ["Last bar", "–", "none recorded yet"];
  const then = last.levels.find((each) => each.level === at);
  const verdict = then && `${last.loss > then.var ? "a breach of" : "within"} its VaR of ${show(then.var)}`;
  return [`${last.loss > 0 ? "Loss" : "Gain"} on ${time(last.time)}`, show(Math.abs(last.loss)), verdict];
}

function lightFigure(light) {
  const count =
    light && `${light.breaches} of the last ${counted(light.bars, "bar")} breached VaR ${level(light.level)}`;
  return ["Basel traffic light", zoneBadge(light), count];
}

function recordCard(record, row, limit, scale, timezone) {
  if (!row)
    return card("Losses and VaR", null, empty("The track record at this level starts with the next bar."));
  const late = record.reconstructed.filter(Boolean).length;
  const hollow = late
    ? ` Hollow marks are the ${counted(late, "bar")} forecast after arriving, from earlier data.`
    : "";
  const x = record.times.map(clock(timezone));
  return card(
    "Losses and VaR",
    breachSentence(row, "bar") + hollow,
    lossChart(x, timezone, record.losses, row, scale, { reconstructed: record.reconstructed, limit }),
    table(record.levels, [...TEST_COLUMNS, ["Traffic light", (each) => zoneBadge(each.traffic_light)]]),
  );
}

function controls(portfolio, risk, record, trouble) {
  const { name, currency } = portfolio;
  const choice = {
    mode: modeOf(portfolio),
    currency,
    weights: Object.entries(portfolio.quantities ?? portfolio.weights),
  };
  const query = { portfolio: JSON.stringify(choice), stored: name };
  const audit = {
    reconstructed: record.reconstructed,
    fit_id: record.fit_ids,
    version: record.versions,
    data_revision: record.data_revisions,
  };
  return [
    risk && h("a.button", { href: address(path`/fits/${risk.fit_id}/risk`, query) }, "Stress or change"),
    risk && exportButton("Export the risk", `${name} risk`, trouble, () => riskRows(risk)),
    exportButton("Export the record", `${name} record`, trouble, () =>
      lossRows(record.times, record.losses, record.levels, audit),
    ),
  ];
}

const stateOf = ({ version, latest, traffic_light, failure }, feed) =>
  JSON.stringify([version, latest, traffic_light, failure, feed?.status]);

export async function portfolioView(page, name) {
  // The record is still worth seeing while the schedule has no forecast to give.
  const outcome = get(path`/portfolios/${name}/risk`, {}, page.signal).then(
    (risk) => ({ risk }),
    (refusal) => ({ refusal }),
  );
  const patience = new Promise((resolve) => setTimeout(resolve, PATIENCE_MILLISECONDS));
  if (!(await Promise.race([outcome, patience]))) await showPortfolio(page, name, {});
  await showPortfolio(page, name, await outcome);
}

/** With neither the `risk` nor its `refusal` yet, the newest stored forecast stands in for it. */
async function showPortfolio(page, name, { risk, refusal }) {
  const ask = (part, query) => get(path`/portfolios/${name}` + part, query, page.signal);
  const waiting = !risk && !refusal;
  const record = await ask("/record");
  const [portfolio, bars, versions] = await Promise.all([
    ask(""),
    ask("/record/bars", { limit: 1 }),
    ask("/positions", { limit: VERSIONS_SHOWN + 1 }),
  ]);
  if (risk && risk.portfolio.version !== portfolio.version) return redraw();
  const { timezone } = await get(path`/streams/${portfolio.stream}`, {}, page.signal);
  const feedNow = async () => (await get(path`/schedules/${portfolio.schedule}`, {}, page.signal)).feed;
  const feed = await feedNow();
  const [time, scale, [last]] = [clock(timezone), scaleFor(portfolio), bars.items];
  const forecast = waiting ? latestOf(portfolio) : risk;
  const [trouble, refused, body] = Array.from({ length: 3 }, () => h("div.stack"));

  const draw = (chosen) => {
    const at = Number(chosen);
    const atLevel = (answer) => answer?.levels.find((each) => each.level === at);
    const [headline, row, past] = [forecast, risk, record].map(atLevel);
    const limit = portfolio.limits?.level === at && portfolio.limits.var;
    fill(
      body,
      figures([
        ...(headline ? Object.keys(MEASURES).map((each) => riskFigure(forecast, headline, each, scale)) : []),
        lastBarFigure(last, at, scale, time),
        lightFigure(past?.traffic_light),
      ]),
      recordCard(record, past, limit, scale, timezone),
      row && h("div.halves", contributionCard(risk, row, scale), changesCard(risk, row, last, scale, time)),
      h("div.halves", positionsCard(portfolio, risk, row, scale), historyCard(versions, time)),
    );
  };
  const levels = select(
    portfolio.levels.map((each) => [each, level(each)]),
    page.query.level ?? mainLevel(portfolio),
    (chosen) => {
      page.remember({ level: chosen });
      draw(chosen);
    },
  );
  draw(levels.value);

  const subtitle = [
    forecast &&
      `For ${time(forecast.target_time)}, from the data up to ${time(forecast.origin_time)} (${timezone}) · `,
    "schedule ",
    h("a", { href: address(path`/schedules/${portfolio.schedule}`) }, portfolio.schedule),
  ];
  page.show(
    name,
    heading(name, subtitle, inlineField("Level", levels), controls(portfolio, risk, record, refused)),
    trouble,
    refused,
    feedNotice(feed, time),
    refusal && errorNotice(refusal),
    forecast && limitNotice(forecast, scale),
    // The feed, the limits and the traffic light have places of their own on this page.
    warningsOf(
      [forecast, record],
      ["feed_stopped", "feed_late", "limit_exceeded", "too_many_breaches", "few_breaches"],
    ),
    waiting && loading(`Simulating the next bar…${forecast ? " These are the newest stored figures." : ""}`),
    body,
  );
  if (waiting) return;
  page.poll(2000, trouble, async () => {
    if (stateOf(await ask(""), await feedNow()) !== stateOf(portfolio, feed)) redraw();
  });
}
