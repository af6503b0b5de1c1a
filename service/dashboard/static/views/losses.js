// Losses against VaR through time, and their tests, alike for a backtest and for a track record.

import { axis, BLUE, chart, GREY, INK, line, plain, VERMILION } from "../charts.js";
import { h } from "../dom.js";
import { counted, fixed, level, whole } from "../format.js";

const FEW_POINTS = 300;

export function pValue({ p_value, undefined: reason }) {
  if (p_value === null) return h("span.muted", { title: reason }, "undefined");
  return p_value < 0.001 ? "< 0.001" : fixed(p_value, 3);
}

export const TEST_COLUMNS = [
  ["Level", (row) => level(row.level), "number"],
  ["Breaches", (row) => whole(row.breaches.length), "number"],
  ["Expected", (row) => fixed(row.expected_breaches, 1), "number"],
  ["Kupiec p", (row) => pValue(row.kupiec), "number"],
  ["Christoffersen p", (row) => pValue(row.christoffersen), "number"],
  ["ES test p", (row) => pValue(row.es_test), "number"],
];

export function breachSentence(row, noun) {
  const p = row.kupiec.p_value;
  const verdict = p === null ? "" : `, which ${p < 0.05 ? "is unlikely to be" : "can be"} chance`;
  const steps = counted(row.var.filter((value) => value !== null).length, noun);
  return `The loss exceeded VaR ${counted(row.breaches.length, "time")} in ${steps}, against ${fixed(row.expected_breaches, 1)} expected${verdict}.`;
}

/** `row` is one of the report's levels. `reconstructed` bars are drawn hollow, and `limit` as a line. */
export function lossChart(x, timezone, losses, row, scale, { reconstructed = [], limit } = {}) {
  const scaled = (values) => values.map((value) => (value === null ? null : scale.factor * value));
  const y = scaled(losses);
  const hovertemplate = `%{x}: %{y:,.3~r}${scale.suffix}`;
  const points = (rows, name, marker) => ({
    x: rows.map((at) => x[at]),
    y: rows.map((at) => y[at]),
    name,
    mode: "markers",
    marker,
    hovertemplate,
  });
  const forecast = (name, values, style) =>
    line(x, scaled(values), `${name} ${level(row.level)}`, BLUE, {
      mode: x.length > 1 ? "lines" : "markers",
      line: { color: BLUE, ...style },
      hovertemplate,
    });
  const dot = x.length > FEW_POINTS ? { color: GREY, size: 3.5, opacity: 0.6 } : { color: GREY, size: 6 };
  const those = (late) => [...y.keys()].filter((at) => Boolean(reconstructed[at]) === late);
  const traces = [
    points(those(false), "Loss", dot),
    points(those(true), "Reconstructed", { ...dot, symbol: "circle-open" }),
    forecast("VaR", row.var, { width: 1.6 }),
    forecast("ES", row.es, { width: 1, dash: "dot" }),
    points(row.breaches, "Breach", { color: VERMILION, size: 9, symbol: "x" }),
    limit &&
      line([x[0], x.at(-1)], scaled([limit, limit]), "VaR limit now", INK, {
        line: { color: INK, width: 1, dash: "dash" },
        hovertemplate,
      }),
  ].filter((trace) => trace && trace.x.length);
  const xaxis = axis(`Time (${timezone})`, { type: x.length > 5 ? "date" : "category" });
  return chart("Losses and VaR", traces, { height: 340, xaxis, yaxis: axis(`Loss (${plain(scale.label)})`) });
}

/** The table to export. `more` names further lists, each with an entry for every time. */
export function lossRows(times, losses, levels, more = {}) {
  const columns = [
    ["time", times],
    ["loss", losses],
    ...levels.flatMap((row) => {
      const breaches = new Set(row.breaches);
      return [
        [`var_${row.level}`, row.var],
        [`es_${row.level}`, row.es],
        [`breach_${row.level}`, row.var.map((value, at) => (value === null ? null : breaches.has(at)))],
      ];
    }),
    ...Object.entries(more),
  ];
  return [columns.map(([name]) => name), ...times.map((_, at) => columns.map(([, values]) => values[at]))];
}
