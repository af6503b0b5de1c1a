// A portfolio's loss distribution, VaR and ES with their intervals, and each asset's part in ES.

import { post } from "../api.js";
import { axis, BLUE, chart, GREY, INK, line, marker, namedAxis, plain, VERMILION } from "../charts.js";
import { h } from "../dom.js";
import { counted, largest, level, percent, precise, scaleOf, whole } from "../format.js";
import { card, empty, figures, region } from "../widgets.js";
import { portfolioForm } from "./portfolio.js";

// One seed, so that a shared link shows the same figures and a changed weight is not lost in noise.
const SEED = 1;

function outline({ edges, probabilities }, factor) {
  const centres = probabilities.map((_, bin) => (factor * (edges[bin] + edges[bin + 1])) / 2);
  return [centres, probabilities.map((share, bin) => share / (factor * (edges[bin + 1] - edges[bin])))];
}

function lossCard(risk, calm, factor, show) {
  const worst = risk.levels.at(-1);
  const [x, y] = outline(risk.histogram, factor);
  const color = x.map((loss) => (loss >= factor * worst.var ? VERMILION : `${BLUE}aa`));
  const hovertemplate = "Loss %{x:.3~g}%<extra></extra>";
  const traces = [{ type: "bar", x, y, name: "Under the stress", marker: { color }, hovertemplate }];
  if (calm) traces.push(line(...outline(calm.histogram, factor), "Without it", GREY, { hovertemplate }));
  const shapes = [
    marker(factor * worst.var, `VaR ${level(worst.level)} `, VERMILION, "right"),
    marker(factor * worst.es, ` ES ${level(worst.level)}`, INK),
  ];
  const layout = {
    bargap: 0.08,
    shapes,
    showlegend: Boolean(calm),
    xaxis: axis("Loss (% of capital); gains are negative"),
    yaxis: axis("Density"),
  };
  const against = calm ? `, against ${show(calm.levels.at(-1).es)} without the stress` : "";
  const sentence = `The loss exceeds ${show(worst.var)} with probability ${level(1 - worst.level)}, and then averages ${show(worst.es)}${against}.`;
  return card("Loss distribution", sentence, chart("Loss distribution", traces, layout));
}

function contributionCard(risk, factor, show) {
  const worst = risk.levels.at(-1);
  const parts = Object.entries(worst.es_contributions).sort(([, a], [, b]) => b - a);
  const reach = (side) =>
    parts.map(([asset, part]) => factor * Math.abs(worst.es_contribution_intervals[asset][side] - part));
  const trace = {
    type: "bar",
    orientation: "h",
    x: parts.map(([, part]) => factor * part),
    y: parts.map((_, index) => index),
    marker: { color: parts.map(([, part]) => (part > 0 ? `${VERMILION}cc` : BLUE)) },
    error_x: { array: reach(1), arrayminus: reach(0), color: INK, thickness: 1, width: 3 },
    hovertext: parts.map(([asset, part]) => `${plain(asset)}: ${show(part)}`),
    hoverinfo: "text",
  };
  const layout = {
    height: 70 + Math.max(22 * parts.length, 100),
    xaxis: axis(`Contribution to ES ${level(worst.level)} (% of capital)`),
    yaxis: namedAxis(
      "",
      parts.map(([asset]) => asset),
      { autorange: "reversed" },
    ),
  };
  const [asset, part] = largest(parts, ([, each]) => each);
  const share = worst.es > 0 ? `, or ${percent(part / worst.es)} of the expected shortfall` : "";
  const sentence = `${asset} contributes most: ${show(part)}${share}. The bars sum to ES, and whiskers are ${level(risk.interval_level)} intervals.`;
  return card("Contributions", sentence, chart("Contributions to expected shortfall", [trace], layout));
}

async function results(page, fit, { weights, stress, horizon }) {
  const given = new Map();
  for (const [asset, relation, value] of stress) {
    if (given.get(asset)?.[relation] !== undefined)
      throw new Error(`${asset} has the same kind of condition twice.`);
    given.set(asset, { ...given.get(asset), [relation]: value });
  }
  const request = { weights: Object.fromEntries(weights), horizon, seed: SEED };
  const ask = (extra) => post(`${fit.route}/risk`, { ...request, ...extra }, page.signal);
  const [risk, calm] = await Promise.all([
    ask({ given: Object.fromEntries(given) }),
    stress.length > 0 && ask(),
  ]);
  const { factor } = scaleOf("simple_return", risk.unit);
  const show = (loss) => `${precise(factor * loss)}%`;
  const figure = (row, name, label) => [
    `${label} ${level(row.level)}${calm ? ", stressed" : ""}`,
    show(row[name]),
    [
      h("div", `${level(risk.interval_level)} interval ${row[`${name}_interval`].map(show).join(" to ")}`),
      `simulation error ±${precise(factor * row[`${name}_mc_error`], 2)}%`,
    ],
  ];
  const span = `from ${fit.time(risk.origin_time)} to ${fit.time(risk.target_time)} (${fit.timezone})`;
  return [
    fit.newWarnings(risk),
    figures(risk.levels.flatMap((row) => [figure(row, "var", "VaR"), figure(row, "es", "ES")])),
    lossCard(risk, calm, factor, show),
    contributionCard(risk, factor, show),
    h(
      "p.muted",
      `Losses ${span}, from ${counted(risk.size, "scenario")} and ${whole(risk.effective_draws)} effective posterior draws. `,
      "For a copula, intervals cover the dependence only, not each asset's own volatility, so they understate the uncertainty.",
    ),
  ];
}

export async function riskTab(page, fit) {
  const about = await fit.get("forecast");
  const holdable = about.assets.filter((asset) => about.quantities[asset].endsWith("return"));
  if (!holdable.length)
    return empty("A portfolio needs assets stored as prices or returns, and this fit has none.");
  const equal = {
    weights: holdable.map((asset) => [asset, Number((1 / holdable.length).toFixed(4))]),
    stress: [],
    horizon: 1,
  };
  const choice = { ...equal, ...JSON.parse(page.query.portfolio ?? "{}") };
  const output = region("Simulating…");
  const form = portfolioForm(about, holdable, choice, (next) => {
    page.remember({ portfolio: JSON.stringify(next) });
    output.load(() => results(page, fit, next));
  });
  output.load(() => results(page, fit, choice));
  return h("div.sidebar", form, output);
}
