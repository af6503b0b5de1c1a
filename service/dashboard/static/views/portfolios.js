// Stored portfolios in a list: their newest figures, their limits and their traffic lights.

import { path } from "../api.js";
import { h } from "../dom.js";
import { largest, level, lossScale, percent } from "../format.js";
import { address } from "../router.js";
import { badge, table } from "../widgets.js";
import { feedBadge, isOverdue } from "./feeds.js";
import { modeOf } from "./risk_form.js";

const ZONES = { green: ["✓ green", "green"], yellow: ["! yellow", "warn"], red: ["✕ red", "bad"] };

export const scaleFor = (portfolio) => lossScale(portfolio.unit, modeOf(portfolio), portfolio.currency);

/** The level that a portfolio is watched at. */
export const mainLevel = ({ limits, levels }) => limits?.level ?? Math.max(...levels);

/** A forecast for an older version would be shown in the wrong unit, or for other positions. */
export const latestOf = ({ latest, version }) => (latest?.version === version ? latest : null);

export const zoneBadge = (light) => (light?.zone ? badge(...ZONES[light.zone]) : badge("too few bars"));

function limitBadge(uses) {
  if (!uses?.length) return "";
  const { exceeded, utilisation } = largest(uses, (use) => use.utilisation);
  return exceeded
    ? badge(`✕ over: ${percent(utilisation)}`, "bad")
    : badge(`✓ ${percent(utilisation)} used`, "good");
}

function note({ failure, latest }, feed) {
  // A served forecast may carry the state that the feed had then.
  const grave = latest?.warning_details.find(
    ({ code, severity }) => severity === "grave" && code !== "feed_stopped",
  );
  const parts = [
    isOverdue(feed) && feedBadge(feed),
    grave && badge("✕ grave", "bad"),
    grave?.message,
    failure,
  ];
  return parts.filter(Boolean).flatMap((part) => [part, " "]);
}

/** `feedOf` gives a schedule's feed, from its name. */
export function portfolioTable(portfolios, feedOf) {
  const figure = (measure) => (portfolio) => {
    const row = latestOf(portfolio)?.levels.find((each) => each.level === mainLevel(portfolio));
    return row ? scaleFor(portfolio).show(row[measure]) : "–";
  };
  return table(portfolios, [
    ["Portfolio", ({ name }) => h("a", { href: address(path`/portfolios/${name}`) }, name)],
    ["Limits", (portfolio) => limitBadge(latestOf(portfolio)?.limits)],
    ["Traffic light", (portfolio) => zoneBadge(portfolio.traffic_light)],
    ["Level", (portfolio) => level(mainLevel(portfolio)), "number"],
    ["VaR", figure("var"), "number"],
    ["ES", figure("es"), "number"],
    ["Schedule", (portfolio) => portfolio.schedule],
    ["Note", (portfolio) => note(portfolio, feedOf(portfolio.schedule)), "prose"],
  ]);
}
