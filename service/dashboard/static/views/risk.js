// Any portfolio's loss distribution, VaR, ES and CoVaR with their intervals, and each asset's part in ES.

import { post } from "../api.js";
import { axis, BLUE, chart, GREY, INK, line, marker, plain, VERMILION } from "../charts.js";
import { h } from "../dom.js";
import { exportButton } from "../exports.js";
import { counted, level, lossScale, precise, scaleOf, whole } from "../format.js";
import { card, empty, figures, region, table } from "../widgets.js";
import { contributionCard, riskRows } from "./contributions.js";
import { modesOf, positionsOf, riskForm, SIZES } from "./risk_form.js";
import { storeCard } from "./storing.js";

// One seed, so that a shared link shows the same figures and a changed weight is not lost in noise.
const SEED = 1;
const SCENARIOS_EXPORTED = 1000;
// A wider book starts with fewer scenarios, or every change to the form would take several seconds.
const MOST_AT_USUAL_SIZE = 100;

function outline({ edges, probabilities }, factor) {
  const centres = probabilities.map((_, bin) => (factor * (edges[bin] + edges[bin + 1])) / 2);
  return [centres, probabilities.map((share, bin) => share / (factor * (edges[bin + 1] - edges[bin])))];
}

function lossCard(risk, calm, { factor, show, suffix, label }) {
  const worst = risk.levels.at(-1);
  const [x, y] = outline(risk.histogram, factor);
  const color = x.map((loss) => (loss >= factor * worst.var ? VERMILION : `${BLUE}aa`));
  const hovertemplate = `Loss %{x:,.3~r}${suffix}<extra></extra>`;
  const traces = [{ type: "bar", x, y, name: "Under the stress", marker: { color }, hovertemplate }];
  if (calm) traces.push(line(...outline(calm.histogram, factor), "Without it", GREY, { hovertemplate }));
  const shapes = [
    marker(factor * worst.var, `VaR ${level(worst.level)} `, VERMILION, "right"),
    marker(factor * worst.es, " ES", INK),
  ];
  const layout = {
    bargap: 0.08,
    shapes,
    showlegend: Boolean(calm),
    xaxis: axis(`Loss (${plain(label)}); gains are negative`),
    yaxis: axis("Density", { showticklabels: false }),
    margin: { l: 28, r: 24, t: 12, b: 44 },
  };
  const against = calm ? `, against ${show(calm.levels.at(-1).es)} without the stress` : "";
  const sentence = `The loss exceeds ${show(worst.var)} with probability ${level(1 - worst.level)}, and then averages ${show(worst.es)}${against}.`;
  return card("Loss distribution", sentence, chart("Loss distribution", traces, layout));
}

function covarCard({ covar, quantities, unit, interval_level }, { show }, stressed) {
  if (!covar.length) return null;
  const { asset, quantile, value } = covar[0];
  const own = scaleOf(quantities[asset], unit);
  const sentence = `The portfolio's VaR with ${asset} at its ${level(quantile)} quantile, which is ${precise(own.factor * value)}${own.suffix}, and with it at its median${stressed ? ", both under the stress" : ""}.`;
  return card(
    "CoVaR",
    sentence,
    table(covar, [
      ["Level", (row) => level(row.level)],
      ["CoVaR", (row) => show(row.covar), "number"],
      ["At the median", (row) => show(row.median_covar), "number"],
      ["ΔCoVaR", (row) => show(row.delta_covar), "number"],
      [
        `Its ${level(interval_level)} interval`,
        (row) => row.delta_covar_interval.map(show).join(" to "),
        "number",
      ],
    ]),
  );
}

function scenarioRows({ assets, values, horizon }) {
  if (horizon === 1) return [assets, ...values];
  const rows = values.flatMap((steps, path) => steps.map((row, step) => [path + 1, step + 1, ...row]));
  return [["scenario", "step", ...assets], ...rows];
}

function givenOf(stress) {
  const given = new Map();
  for (const [asset, relation, value] of stress) {
    if (given.get(asset)?.[relation] !== undefined)
      throw new Error(`${asset} has the same kind of condition twice.`);
    given.set(asset, { ...given.get(asset), [relation]: value });
  }
  return Object.fromEntries(given);
}

async function results(page, fit, choice, signal) {
  const common = { horizon: choice.horizon, size: choice.size, seed: SEED };
  const given = givenOf(choice.stress);
  const ask = (part, request) => post(`${fit.route}/${part}`, { ...common, ...request }, page.until(signal));
  const [risk, calm] = await Promise.all([
    ask("risk", { ...positionsOf(choice), given, covar: Object.fromEntries(choice.covar) }),
    choice.stress.length > 0 && ask("risk", positionsOf(choice)),
  ]);
  const scale = lossScale(risk.unit, choice.mode, choice.currency);
  const figure = (row, name, label) => [
    `${label} ${level(row.level)}${calm ? ", stressed" : ""}`,
    scale.show(row[name]),
    [
      h(
        "div",
        `${level(risk.interval_level)} interval ${row[`${name}_interval`].map(scale.bare).join(" to ")}`,
      ),
      `simulation error ±${scale.rough(row[`${name}_mc_error`])}`,
    ],
  ];
  const span = `from ${fit.time(risk.origin_time)} to ${fit.time(risk.target_time)} (${fit.timezone})`;
  const draws =
    fit.diagnostics.method === "laplace"
      ? "at the posterior's peak"
      : `and ${whole(risk.effective_draws)} effective posterior draws`;
  const rough = risk.size < SIZES.usual ? " With so few, each asset's contribution is rough." : "";
  const trouble = h("div.stack");
  return [
    fit.newWarnings(risk),
    h("p.muted", `Losses ${span}, from ${counted(risk.size, "scenario")} ${draws}.${rough}`),
    figures(risk.levels.flatMap((row) => [figure(row, "var", "VaR"), figure(row, "es", "ES")])),
    covarCard(risk, scale, Boolean(calm)),
    lossCard(risk, calm, scale),
    contributionCard(risk, risk.levels.at(-1), scale),
    h(
      "div.actions",
      exportButton("Export the figures", "risk", trouble, () => riskRows(risk)),
      exportButton(`Export ${counted(SCENARIOS_EXPORTED, "scenario")}`, "scenarios", trouble, async () =>
        scenarioRows(await ask("scenarios", { given, size: SCENARIOS_EXPORTED })),
      ),
    ),
    trouble,
  ];
}

export async function riskTab(page, fit) {
  const about = await fit.get("forecast", { probabilities: 0.5 });
  const modes = modesOf(about, fit.kindOf);
  if (!modes.size) return empty("A portfolio needs prices, returns or levels, and this fit has none.");
  const [[mode, holdable]] = modes;
  const each = mode === "share" ? Number((1 / holdable.length).toPrecision(4)) : 1;
  const equal = { mode, weights: holdable.map((asset) => [asset, each]), stress: [], covar: [], horizon: 1 };
  const size = fit.assets.length > MOST_AT_USUAL_SIZE ? SIZES.quick : SIZES.usual;
  const choice = { ...equal, size, ...JSON.parse(page.query.portfolio ?? "{}") };
  const output = region("Simulating…");
  const form = riskForm(about, modes, choice, (next) => {
    page.remember({ portfolio: JSON.stringify(next) });
    output.load((signal) => results(page, fit, next, signal));
  });
  output.load((signal) => results(page, fit, choice, signal));
  const store = fit.schedule && (await storeCard(page, fit.schedule, about.unit, form.read));
  return h("div.sidebar", h("div.stack", form, store), output);
}
