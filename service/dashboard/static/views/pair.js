// One pair: quantile dependence in the four corners, density contours over the data, and its history.

import { axis, band, BLUE, chart, CORNER_COLORS, GREY, INK, line, marker, plain, tick } from "../charts.js";
import { h } from "../dom.js";
import { counted, largest, level, percent, whole } from "../format.js";
import { card } from "../widgets.js";
import { trendCards } from "./trends.js";

// Laid out as on the scatter plot: the first asset runs across and the second up.
const CORNERS = [
  { name: "lambda_lr", first: "down", second: "up" },
  { name: "lambda_ur", first: "up", second: "up" },
  { name: "lambda_ll", first: "down", second: "down" },
  { name: "lambda_ul", first: "up", second: "down" },
];
const FIVE_PERCENT_SCORE = 1.645;
const HEIGHT = 440;

function cornersCard({ first, second, kappas, curves, interval_level }, moving) {
  const x = kappas.map((kappa) => 100 * kappa);
  const top = Math.min(
    1.1 * Math.max(...CORNERS.flatMap(({ name }) => [...curves[name].upper, ...curves[name].empirical])),
    1.02,
  );
  const layout = {
    height: HEIGHT,
    annotations: [],
    margin: { l: 56, r: 12, t: 52, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.07, yanchor: "bottom" },
  };
  const traces = CORNERS.flatMap((corner, index) => {
    const [id, right, lower] = [index ? index + 1 : "", index % 2 === 1, index > 1];
    const { mean, lower: low, upper, empirical, window_average } = curves[corner.name];
    const color = CORNER_COLORS[corner.name];
    const place = {
      xaxis: `x${id}`,
      yaxis: `y${id}`,
      showlegend: index === 0,
      hovertemplate: "κ = %{x}%: %{y:.1%}",
    };
    layout[`xaxis${id}`] = axis(lower ? "Tail size κ (%)" : "", {
      anchor: `y${id}`,
      domain: right ? [0.53, 1] : [0, 0.47],
      range: [0, 51],
      showticklabels: lower,
    });
    layout[`yaxis${id}`] = axis(right ? "" : "Probability", {
      anchor: `x${id}`,
      domain: lower ? [0, 0.45] : [0.55, 1],
      range: [-0.02, top],
      tickformat: ".0%",
      showticklabels: !right,
    });
    const text = `${tick(first)} ${corner.first}, ${tick(second)} ${corner.second}`;
    layout.annotations.push({
      text,
      xref: `x${id} domain`,
      yref: `y${id} domain`,
      x: 0,
      y: 1,
      xanchor: "left",
      yanchor: "bottom",
      showarrow: false,
      font: { weight: 700 },
    });
    return [
      band(x, low, upper, `${level(interval_level)} interval`, color, { ...place, hovertemplate: undefined }),
      line(x, mean, moving ? "Next row" : "Model", color, place),
      moving && line(x, window_average.mean, "Window", GREY, { ...place, line: { color: GREY, width: 1.5 } }),
      line(x, empirical, "Data", INK, {
        ...place,
        mode: "lines+markers",
        line: { color: INK, width: 1, dash: "dot" },
        marker: { size: 4 },
      }),
    ].filter(Boolean);
  });
  const at = kappas.indexOf(largest(kappas, (kappa) => -Math.abs(kappa - 0.05)));
  const corner = largest(CORNERS, ({ name }) => curves[name].mean[at]);
  const [mean, low, high] = ["mean", "lower", "upper"].map((part) => percent(curves[corner.name][part][at]));
  const end = (direction) => `${direction === "up" ? "highest" : "lowest"} ${level(kappas[at])}`;
  const sentence = `When ${first} is in its ${end(corner.first)}, ${second} is in its ${end(corner.second)} with probability ${mean} (${low} to ${high}), the strongest of the four corners.${moving ? " That is for the next row. Compare the data with the model's average over the window." : ""}`;
  return card(
    "Quantile dependence in the four corners",
    sentence,
    chart("Quantile dependence", traces, layout),
  );
}

function contoursCard({ first, second, grid, density, points }, moving) {
  const beyond = (score, direction) => (direction === "up" ? score : -score) > FIVE_PERCENT_SCORE;
  const count = (corner) =>
    points.first.filter((x, row) => beyond(x, corner.first) && beyond(points.second[row], corner.second))
      .length;
  const busiest = largest(CORNERS, count);
  const opposite = CORNERS[3 - CORNERS.indexOf(busiest)];
  const sentence = `Of ${counted(points.first.length, "row")}, ${whole(count(busiest))} have ${first} far ${busiest.first} and ${second} far ${busiest.second} (5% tails), against ${whole(count(opposite))} in the opposite corner. Each contour is a third as dense as the last.`;
  const z = density.map((row) => row.map((value) => Math.log(Math.max(value, 1e-12)) / Math.log(3)));
  const peak = Math.max(...z.flat());
  const contours = { coloring: "none", start: peak - 5.3, end: peak - 0.29, size: 1 };
  const traces = [
    {
      x: points.first,
      y: points.second,
      name: "Data",
      mode: "markers",
      marker: { color: GREY, size: 4, opacity: 0.5 },
      hovertemplate: "%{x:.2f}, %{y:.2f}<extra></extra>",
    },
    {
      type: "contour",
      x: grid,
      y: grid,
      z,
      name: moving ? "Next row" : "Model",
      contours,
      line: { color: BLUE, width: 1.5 },
      hoverinfo: "skip",
      showlegend: true,
      showscale: false,
    },
  ];
  const reach = Math.max(3.5, ...[...points.first, ...points.second].map(Math.abs)) + 0.15;
  const score = (asset, rest) =>
    axis(`${plain(asset)} (normal score)`, { range: [-reach, reach], constrain: "domain", ...rest });
  const layout = { height: HEIGHT, xaxis: score(first), yaxis: score(second, { scaleanchor: "x" }) };
  return card("Density contours over the data", sentence, chart("Density contours", traces, layout));
}

/** `query` names the pair, and any `as_of`. */
export async function pairCards(fit, query, moving, signal) {
  const [curves, density] = await Promise.all(
    ["dependence/curves", "pair-density"].map((part) => fit.get(part, query, signal)),
  );
  return h("div.halves", cornersCard(curves, moving), contoursCard(density, moving));
}

export async function pairHistory(fit, query, signal) {
  const answer = await fit.get("pair-history", query, signal);
  const [x, fitted] = [answer.times.map(fit.time), fit.time(answer.fit_end_time)];
  const shapes = x[0] < fitted && fitted < x.at(-2) ? [marker(fitted, "fitted to ", GREY, "right")] : [];
  const guide = `Each row's forecast from the rows before it, with ${level(answer.interval_level)} bands. These rest on few draws, so they may differ a little from the fit's other figures. The parameters were fitted to rows up to ${fitted}.`;
  return [
    h("div", h("h2", "Row by row"), h("p.muted", guide)),
    trendCards(answer, { x, series: answer.series, noun: "row", xTitle: `Time (${fit.timezone})`, shapes }),
  ];
}
