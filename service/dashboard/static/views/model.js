// Whether to trust a fit: diagnostics, traces, the comparison of models, and the margins.

import { axis, BLUE, chart, line, namedAxis, plain, SERIES } from "../charts.js";
import { h } from "../dom.js";
import { counted, fixed, largest, percent, whole, words } from "../format.js";
import { card, figures, table } from "../widgets.js";
import { dynamicsCard } from "./dynamics.js";

const DRAWS_SHOWN = 300;
const MOST_WITH_MATRICES = 12;
const MOST_NAMED = 24;

function traceCard(fit, { posterior, q }, thin) {
  const [first, second] = fit.assets.map(plain);
  const series = [
    ["Log-likelihood", posterior.log_likelihood],
    ["Degrees of freedom ν", posterior.nu],
    [
      `Ω of ${first}, ${second}`,
      second && posterior.omega?.map((chain) => chain.map((omega) => omega[0][1])),
    ],
    [`Skew δ₁ of ${first}`, posterior.delta?.map((chain) => chain.map((delta) => delta[0][0]))],
  ].filter(([, chains]) => chains);
  const plot = ([name, chains]) => {
    const trace = (draws, chain) => {
      const color = SERIES[chain % SERIES.length];
      return line(
        draws.map((_, draw) => 1 + draw * thin),
        draws,
        `Chain ${chain + 1}`,
        color,
        { opacity: 0.75, line: { color, width: 1 } },
      );
    };
    return chart("Trace", chains.map(trace), { height: 220, xaxis: axis("Draw"), yaxis: axis(name) });
  };
  const verdict = fit.converged
    ? "and the diagnostics say that they do"
    : "but the diagnostics say that this run falls short";
  return card(
    `Traces for q = ${q}`,
    `The chains should overlap as one level band, ${verdict}.`,
    h("div.halves", series.map(plot)),
  );
}

function comparisonSentence(rows) {
  if (rows.length === 1) return "One model was fitted. Fit with q = auto to compare it with the others.";
  const [best, next] = rows.toSorted((a, b) => b.elpd_loo - a.elpd_loo);
  const clear = -next.elpd_difference > 2 * next.elpd_difference_se;
  const lead = `by ${fixed(-next.elpd_difference, 1)} ± ${fixed(next.elpd_difference_se, 1)} over q = ${next.q}`;
  const heaviest = largest(rows, (row) => row.weight);
  return `q = ${best.q} predicts left-out rows best, ${lead}, which is ${clear ? "a clear lead" : "within the noise"}; forecasts give q = ${heaviest.q} the most weight.`;
}

function comparisonCard(rows) {
  const trace = {
    x: rows.map((row) => row.elpd_difference),
    y: rows.map((_, index) => index),
    error_x: { array: rows.map((row) => row.elpd_difference_se), color: BLUE },
    mode: "markers",
    marker: { color: BLUE, size: 10 },
    hovertemplate: "%{x:.1f}<extra></extra>",
  };
  const layout = {
    height: 180,
    xaxis: axis("Score less the best (± 1 standard error)"),
    yaxis: namedAxis(
      "",
      rows.map((row) => `q = ${row.q}`),
      { range: [rows.length - 0.5, -0.5] },
    ),
  };
  const scores = table(rows, [
    ["Model", (row) => `q = ${row.q}${row.converged ? "" : " (not converged)"}`],
    ["Weight", (row) => percent(row.weight), "number"],
    ["Left-out log score", (row) => `${fixed(row.elpd_loo, 1)} ± ${fixed(row.elpd_loo_se, 1)}`, "number"],
    ["DIC", (row) => fixed(row.dic, 1), "number"],
    ["Effective parameters", (row) => fixed(row.p_d, 1), "number"],
  ]);
  const plot = rows.length > 1 && chart("Model comparison", [trace], layout);
  return card("Model comparison", comparisonSentence(rows), h("div.halves", scores, plot));
}

function marginsCard({ assets, quantities, margins }) {
  const alike = Map.groupBy(assets, (asset) =>
    [quantities[asset], margins[asset].name, margins[asset].reason].join(),
  );
  const names = (group) => (group.length > MOST_NAMED ? counted(group.length, "asset") : group.join(", "));
  return card(
    "Margins",
    "Each asset's own distribution. They are fitted first, and the estimates above take them as known.",
    table(
      [...alike.values()],
      [
        ["Assets", names, "name"],
        ["Modelled as", ([asset]) => words(quantities[asset])],
        ["Margin", ([asset]) => margins[asset].name],
        ["Why", ([asset]) => margins[asset].reason, "prose"],
      ],
    ),
  );
}

export async function modelTab(page, fit) {
  const { method, max_rhat, min_ess, divergences, chains, draws } = fit.diagnostics;
  const summary = await fit.get("posterior");
  const thin = Math.ceil(draws / DRAWS_SHOWN);
  // One cell is plotted, but a matrix comes whole.
  const matrices = fit.assets.length <= MOST_WITH_MATRICES ? ["omega", summary.q ? "delta" : null] : [];
  const parameters = ["log_likelihood", summary.nu ? "nu" : null, ...matrices];
  const orMore = summary.comparison.length > 1 ? " or more" : "";
  const sampled = method !== "laplace";
  const checks = sampled
    ? [
        ["Largest R-hat", fixed(max_rhat, 3), "should be at most 1.01"],
        ["Smallest effective sample", whole(min_ess), "should be at least 400"],
        ["Divergences", whole(divergences), `in ${chains} chains of ${whole(draws)} draws${orMore}`],
      ]
    : [
        ["Inference", "Approximate", "a shrunk correlation and Laplace's method"],
        ["Effective draws in its check", whole(min_ess), "of 32; should be at least 8"],
      ];
  return [
    figures([
      ...checks,
      [
        "Degrees of freedom ν",
        summary.nu ? fixed(summary.nu.mean, 1) : "∞",
        summary.nu
          ? `${fixed(summary.nu.lower, 1)} to ${fixed(summary.nu.upper, 1)}; fewer means heavier tails`
          : "the normal family",
      ],
    ]),
    comparisonCard(summary.comparison),
    sampled && traceCard(fit, await fit.get("draws", { parameters, thin }), thin),
    dynamicsCard(summary.dynamics, sampled),
    marginsCard(summary),
  ];
}
