// A backtest: cumulative log-score differences, and losses against VaR.

import { get, path } from "../api.js";
import { axis, BLUE, chart, GREY, line, plain, SERIES, VERMILION } from "../charts.js";
import { fill, h } from "../dom.js";
import { clock, counted, fixed, largest, level, scaleOf, whole } from "../format.js";
import { card, heading, inlineField, select, table, warnings } from "../widgets.js";
import { showUnfinished, streamLink } from "./jobs.js";

const DASHES = ["solid", "dash", "dot", "dashdot"];

function pValue({ p_value, undefined: reason }) {
  if (p_value === null) return h("span.muted", { title: reason }, "undefined");
  return p_value < 0.001 ? "< 0.001" : fixed(p_value, 3);
}

function scoreSentence(rivals, benchmark) {
  if (!rivals.length) return `Only the benchmark, ${benchmark}, was scored.`;
  const { name, difference, difference_se, diebold_mariano } = largest(rivals, (model) => model.difference);
  const clear = diebold_mariano.p_value !== null && diebold_mariano.p_value < 0.05;
  const gap = `${fixed(Math.abs(difference), 1)} ± ${fixed(difference_se, 1)}`;
  return `The best candidate, ${name}, ends ${gap} ${difference > 0 ? "above" : "below"} the benchmark, ${benchmark}, which is ${clear ? "more than" : "within what"} chance would explain. A rising line is forecasting better.`;
}

function scoreCard({ models, benchmark }, x, timeAxis) {
  const rivals = models.filter((model) => model.name !== benchmark);
  const traces = rivals.map((model, index) => {
    const color = SERIES[index % SERIES.length];
    return line(x, model.cumulative_difference, plain(model.name), color, {
      line: { color, width: 2, dash: DASHES[index % DASHES.length] },
    });
  });
  const layout = { showlegend: true, xaxis: timeAxis(), yaxis: axis("Cumulative log-score difference") };
  const ofRival = (cell) => (model) => (model.name === benchmark ? "" : cell(model));
  return card(
    "Log score against the benchmark",
    scoreSentence(rivals, benchmark),
    rivals.length > 0 && chart("Cumulative log-score differences", traces, layout),
    table(models, [
      [
        "Model",
        (model) =>
          `${model.name}${model.name === benchmark ? " (benchmark)" : ""}${model.converged ? "" : " (not converged)"}`,
      ],
      ["Log score", (model) => fixed(model.total.log_score, 1), "number"],
      ["Of the copula", (model) => fixed(model.total.copula_log_score, 1), "number"],
      [
        "Difference",
        ofRival((model) => `${fixed(model.difference, 1)} ± ${fixed(model.difference_se, 1)}`),
        "number",
      ],
      ["Diebold-Mariano p", ofRival((model) => pValue(model.diebold_mariano)), "number"],
    ]),
  );
}

function breachPlot(report, row, x, timeAxis, factor) {
  const losses = report.losses.map((loss) => factor * loss);
  const hovertemplate = "%{x}: %{y:.3~g}%";
  const points = (rows, name, marker) => ({
    x: rows.map((at) => x[at]),
    y: rows.map((at) => losses[at]),
    name,
    mode: "markers",
    marker,
    hovertemplate,
  });
  const traces = [
    points([...losses.keys()], "Loss", { color: GREY, size: 3.5, opacity: 0.6 }),
    line(
      x,
      row.var.map((value) => factor * value),
      `VaR ${level(row.level)}`,
      BLUE,
      { line: { color: BLUE, width: 1.4 }, hovertemplate },
    ),
    points(row.breaches, "Breach", { color: VERMILION, size: 8, symbol: "x" }),
  ];
  const p = row.kupiec.p_value;
  const verdict = p === null ? "" : `, which ${p < 0.05 ? "is too far off to be" : "can be"} chance`;
  const sentence = `The loss passed VaR ${counted(row.breaches.length, "time")} in ${counted(x.length, "row")}, against ${fixed(row.expected_breaches, 1)} expected${verdict}.`;
  return [
    h("p.muted", sentence),
    chart("Losses and VaR", traces, { height: 340, xaxis: timeAxis(), yaxis: axis("Loss (% of capital)") }),
  ];
}

function breachCard(page, report, x, timeAxis, unit) {
  if (!report.losses)
    return card("VaR breaches", "This backtest has no portfolio. Give it weights to test VaR and ES.");
  const plot = h("div.stack");
  const draw = () => {
    page.remember({ model: models.value, level: levels.value });
    const row = report.models
      .find(({ name }) => name === models.value)
      .levels.find((each) => `${each.level}` === levels.value);
    fill(plot, breachPlot(report, row, x, timeAxis, scaleOf("simple_return", unit).factor));
  };
  const tested = report.models[0].levels.map((row) => [row.level, level(row.level)]);
  const models = select(
    report.models.map(({ name }) => name),
    page.query.model ?? report.best,
    draw,
  );
  const levels = select(tested, page.query.level ?? tested.at(-1)[0], draw);
  draw();
  const tests = table(
    report.models.flatMap(({ name, levels: rows }) => rows.map((row) => ({ name, ...row }))),
    [
      ["Model", (row) => row.name],
      ["Level", (row) => level(row.level), "number"],
      ["Breaches", (row) => whole(row.breaches.length), "number"],
      ["Expected", (row) => fixed(row.expected_breaches, 1), "number"],
      ["Kupiec p", (row) => pValue(row.kupiec), "number"],
      ["Christoffersen p", (row) => pValue(row.christoffersen), "number"],
      ["ES test p", (row) => pValue(row.es_test), "number"],
    ],
  );
  return h(
    "section.card",
    h(
      "div.spread",
      h("h2", "VaR breaches"),
      h("div.inline", inlineField("Model", models), inlineField("Level", levels)),
    ),
    plot,
    tests,
  );
}

export async function backtestView(page, id) {
  const job = await get(path`/backtests/${id}`, {}, page.signal);
  if (job.status !== "succeeded") return showUnfinished(page, job);
  const { report } = job;
  const { timezone, unit } = await get(path`/streams/${job.stream}`, {}, page.signal);
  const x = report.times.map(clock(timezone));
  const timeAxis = () => axis(`Time (${timezone})`, { type: "date" });
  const size = `${counted(report.assets.length, "asset")}, ${counted(x.length, "forecast")} from ${counted(job.windows, "window")}`;
  page.show(
    "Backtest",
    heading("Backtest", [streamLink(job.stream), ` · ${size} · ${x[0]} to ${x.at(-1)}`]),
    warnings([...new Set([...job.warnings, ...report.warnings])]),
    scoreCard(report, x, timeAxis),
    breachCard(page, report, x, timeAxis, unit),
  );
}
