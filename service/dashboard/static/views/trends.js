// A pair's dependence through time, alike for a fit's rows and for a schedule's fits.

import { axis, band, chart, CORNER_COLORS, GREY, INK, line, plain } from "../charts.js";
import { h } from "../dom.js";
import { counted, estimate, fixed, largest, level } from "../format.js";
import { card } from "../widgets.js";

const MOST_MARKED = 60;
const SMALL = 0.05; // a figure below this gets a third decimal
const CORRELATIONS = { correlation: "Correlation", kendall: "Kendall", spearman: "Spearman" };

function trendCard({ x, series, noun, newest = "now", xTitle, shapes }, title, yTitle, metrics) {
  const traces = metrics.flatMap(([name, label], index) => {
    const { mean, lower, upper } = series[name];
    const color = CORNER_COLORS[name] ?? [INK, GREY][index];
    // A band needs two points, so a lone one gets whiskers.
    const whiskers = { array: [upper[0] - mean[0]], arrayminus: [mean[0] - lower[0]], color };
    const look = {
      mode: x.length > MOST_MARKED ? "lines" : "lines+markers",
      line: { color, width: x.length > MOST_MARKED ? 1.4 : 2 },
      marker: { symbol: index, size: 6 },
      error_y: x.length === 1 ? whiskers : undefined,
      hovertemplate: "%{x}: %{y:.3f}",
    };
    return [
      ...(x.length > 1 ? [band(x, lower, upper, "", color, { showlegend: false })] : []),
      line(x, mean, plain(label), color, look),
    ];
  });
  const [name, label] = largest(metrics, ([each]) => Math.abs(series[each].mean.at(-1)));
  const { mean, lower, upper } = series[name];
  const digits = Math.abs(mean.at(-1)) < SMALL ? 3 : 2;
  const now = estimate({ mean: mean.at(-1), lower: lower.at(-1), upper: upper.at(-1) }, digits);
  const change =
    x.length > 1 ? `, from ${fixed(mean[0], digits)} at the first of ${counted(x.length, noun)}` : "";
  const layout = {
    height: 290,
    shapes,
    showlegend: true,
    scattermode: x.length > 1 ? "overlay" : "group",
    xaxis: axis(xTitle, { type: x.length > 1 ? "date" : "category" }),
    yaxis: axis(yTitle, { exponentformat: "none" }),
  };
  return card(title, `${label}: ${newest} ${now}${change}.`, chart(title, traces, layout));
}

/** `trend.series` has each metric's `mean`, `lower` and `upper` at every `x`, each of which is one `noun`. */
export function trendCards({ first, second, kappa }, trend) {
  const tail = `at κ = ${level(kappa)}`;
  const correlations = Object.entries(CORRELATIONS).filter(([name]) => name in trend.series);
  return h(
    "div.halves",
    trendCard(trend, "Correlation", "Correlation", correlations),
    trendCard(trend, "Moving together", `Probability ${tail}`, [
      ["lambda_ll", "Both fall"],
      ["lambda_ur", "Both rise"],
    ]),
    trendCard(trend, "Moving apart", `Probability ${tail}`, [
      ["lambda_ul", `${first} up, ${second} down`],
      ["lambda_lr", `${first} down, ${second} up`],
    ]),
    trendCard(trend, "Asymmetry", `Difference ${tail}`, [
      ["asymmetry_major", "Major (both rise less both fall)"],
      ["asymmetry_minor", "Minor (first up less second up)"],
    ]),
  );
}
