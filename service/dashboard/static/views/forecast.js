// Each asset's predictive density for the next row.

import { axis, BLUE, chart, line, VERMILION } from "../charts.js";
import { fill, h } from "../dom.js";
import { exportButton } from "../exports.js";
import { counted, largest, level, precise, scaleOf } from "../format.js";
import { card, inlineField, matching } from "../widgets.js";

const MOST_SHOWN = 24;

function densityCard({ asset, quantity, quantiles, density }, unit) {
  const { factor, suffix, label } = scaleOf(quantity, unit);
  const [low, high] = [0.05, 0.95].map((target) =>
    largest(quantiles, ({ probability }) => -Math.abs(probability - target)),
  );
  const show = ({ value }) => precise(factor * value) + suffix;
  const x = density.values.map((value) => factor * value);
  const y = density.density.map((value) => value / factor);
  const area = (keep, color) => {
    const rows = x.map((_, row) => row).filter((row) => keep(density.values[row]));
    const look = { fill: "tozeroy", fillcolor: color, line: { width: 0 }, hoverinfo: "skip" };
    return line(
      rows.map((row) => x[row]),
      rows.map((row) => y[row]),
      "",
      color,
      look,
    );
  };
  const traces = [
    area(() => true, `${BLUE}22`),
    area((value) => value <= low.value, `${VERMILION}77`),
    area((value) => value >= high.value, `${VERMILION}77`),
    line(x, y, "", BLUE, { hovertemplate: `%{x:.4~g}${suffix}<extra></extra>` }),
  ];
  const spread = factor * (high.value - low.value);
  const range = [
    Math.max(factor * low.value - spread, x[0]),
    Math.min(factor * high.value + spread, x.at(-1)),
  ];
  const layout = {
    height: 210,
    showlegend: false,
    xaxis: axis(label, { range }),
    yaxis: axis("density", { rangemode: "tozero" }),
  };
  const sentence = `Between ${show(low)} and ${show(high)} with probability ${level(high.probability - low.probability)}.`;
  return card(asset, sentence, chart(`Predictive density of ${asset}`, traces, layout));
}

function quantileRows({ forecasts }) {
  const head = ["asset", "quantity", ...forecasts[0].quantiles.map(({ probability }) => probability)];
  const row = ({ asset, quantity, quantiles }) => [asset, quantity, ...quantiles.map(({ value }) => value)];
  return [head, ...forecasts.map(row)];
}

export async function forecastTab(page, fit) {
  const answer = await fit.get("forecast");
  const when = `For ${fit.time(answer.target_time)}, from the data up to ${fit.time(answer.origin_time)} (${fit.timezone}).`;
  const [trouble, cards] = [h("div.stack"), h("div.stack")];
  const forecasts = new Map(answer.forecasts.map((forecast) => [forecast.asset, forecast]));
  const search = h("input.finder", { type: "search", oninput: () => draw() });
  const draw = () => {
    const found = matching(answer.assets, search.value);
    const count =
      found.length > MOST_SHOWN ? `The first ${MOST_SHOWN} of ${counted(found.length, "asset")}.` : null;
    fill(
      cards,
      (count || !found.length) && h("p.muted", count ?? "No asset has such a name."),
      h(
        "div.multiples",
        found.slice(0, MOST_SHOWN).map((asset) => densityCard(forecasts.get(asset), answer.unit)),
      ),
    );
  };
  draw();
  return [
    fit.newWarnings(answer),
    h(
      "div.spread",
      h("p.muted", `${when} The shaded tails lie outside the stated range.`),
      h(
        "div.inline",
        answer.forecasts.length > MOST_SHOWN && inlineField("Find", search),
        exportButton("Export the quantiles", "forecast", trouble, () => quantileRows(answer)),
      ),
    ),
    trouble,
    cards,
  ];
}
