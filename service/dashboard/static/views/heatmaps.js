// Heatmaps of every pair's two asymmetries.

import { chart, diverging, INK, namedAxis, plain } from "../charts.js";
import { h } from "../dom.js";
import { chance, counted, estimate, fixed, largest, level, percent } from "../format.js";
import { card } from "../widgets.js";

const MOST_WITH_NUMBERS = 8;
const MOST_WITH_DOTS = 20;
const PHONE_WIDTH = 640;
const NEGLIGIBLE = 0.005; // shown as 0.00

const isClear = ({ mean, lower, upper }) => Math.abs(mean) >= NEGLIGIBLE && (lower > 0 || upper < 0);

function majorClaim({ first, second, lambda_ll, lambda_ur, asymmetry_major }) {
  const [more, less, high, low] =
    asymmetry_major.mean < 0
      ? ["fall", "rise", lambda_ll, lambda_ur]
      : ["rise", "fall", lambda_ur, lambda_ll];
  return `${first} and ${second} ${more} together more than they ${less} together (${percent(high.mean)} against ${percent(low.mean)} of extreme moves)`;
}

function minorClaim({ first, second, lambda_lr, lambda_ul, asymmetry_minor }) {
  const [up, down, high, low] =
    asymmetry_minor.mean > 0 ? [first, second, lambda_ul, lambda_lr] : [second, first, lambda_lr, lambda_ul];
  return `${up} jumps as ${down} drops more often than the reverse (${percent(high.mean)} against ${percent(low.mean)} of extreme moves)`;
}

const DIAGONALS = {
  major: {
    title: "Major asymmetry: moving together",
    claim: majorClaim,
    mirror: 1,
    colorscale: diverging("lambda_ll", "lambda_ur"),
    ends: ["fall<br>together", "rise<br>together"],
  },
  minor: {
    title: "Minor asymmetry: moving apart",
    claim: minorClaim,
    mirror: -1,
    colorscale: diverging("lambda_lr", "lambda_ul"),
    ends: ["row down,<br>column up", "row up,<br>column down"],
  },
};

const size = (pair, name) => Math.abs(pair[`asymmetry_${name}`].mean);

function sentence({ assets, pairs, interval_level }, name) {
  const pair = largest(pairs, (each) => size(each, name));
  const { mean } = pair[`asymmetry_${name}`];
  if (Math.abs(mean) < NEGLIGIBLE) return "Under this model, no pair is noticeably asymmetric here.";
  const positive = pair[`probability_${name}_positive`];
  const clear = pairs.filter((each) => isClear(each[`asymmetry_${name}`])).length;
  const sure = `with probability ${chance(mean > 0 ? positive : 1 - positive)}`;
  const count = `${clear} of ${counted(pairs.length, "pair")}`;
  const gaps = `whose ${level(interval_level)} interval excludes zero`;
  const dots =
    assets.length <= MOST_WITH_DOTS
      ? `Dots mark visible gaps ${gaps} (${count}).`
      : `${count} have a visible gap ${gaps}.`;
  return [h("span.finding", `${DIAGONALS[name].claim(pair)}, ${sure}.`), " ", dots];
}

function heatmap({ assets, pairs }, name, reach, onPair) {
  const { title, mirror, ends, colorscale } = DIAGONALS[name];
  const [z, text, hovertext] = [null, "", ""].map((blank) => assets.map(() => assets.map(() => blank)));
  const phone = innerWidth <= PHONE_WIDTH;
  const numbers = assets.length <= Math.min(MOST_WITH_NUMBERS, innerWidth / (phone ? 90 : 140));
  const small = assets.length <= MOST_WITH_DOTS;
  for (const pair of pairs) {
    const [i, j] = [assets.indexOf(pair.first), assets.indexOf(pair.second)];
    const value = pair[`asymmetry_${name}`];
    // Swapping a pair's assets keeps its major asymmetry and negates its minor one.
    const mirrored = mirror > 0 ? value : { mean: -value.mean, lower: -value.upper, upper: -value.lower };
    for (const [row, column, shown] of [
      [i, j, value],
      [j, i, mirrored],
    ]) {
      z[row][column] = shown.mean;
      text[row][column] = [numbers && fixed(shown.mean), isClear(shown) && "•"].filter(Boolean).join(" ");
      hovertext[row][column] = `${plain(assets[row])} and ${plain(assets[column])}<br>${estimate(shown)}`;
    }
  }
  const ticktext = [`${fixed(-reach)}<br>${ends[0]}`, "0", `+${fixed(reach)}<br>${ends[1]}`];
  // Beside the cells, the scale would take a third of a phone's width.
  const above = { orientation: "h", len: 0.75, y: 1, yanchor: "bottom", tickangle: 0 };
  const trace = {
    type: "heatmap",
    z,
    text,
    hovertext,
    zmin: -reach,
    zmax: reach,
    xgap: small ? 2 : 1,
    ygap: small ? 2 : 1,
    colorscale,
    texttemplate: small ? "%{text}" : "",
    textfont: { color: INK, size: 12 },
    hoverinfo: "text",
    hoverongaps: false,
    colorbar: {
      thickness: 12,
      outlinewidth: 0,
      tickvals: [-reach, 0, reach],
      ticktext,
      ...(phone ? above : { len: 0.85 }),
    },
  };
  const tickfont = { size: numbers || (small && !phone) ? 12 : 9 };
  const usual = Math.min(Math.max(60 + 48 * assets.length, phone ? 320 : 260), numbers ? 360 : 520);
  const layout = {
    height: Math.max(usual, 160 + 10 * assets.length),
    xaxis: namedAxis("", assets, {
      tickangle: numbers ? "auto" : -90,
      tickfont,
      showticklabels: innerWidth > 13 * assets.length,
    }),
    yaxis: namedAxis("", assets, { autorange: "reversed", tickfont }),
    margin: { l: 40, r: 12, t: 6, b: 28 },
  };
  return chart(title, [trace], layout, ({ x, y }) => x !== y && onPair(assets[y], assets[x]));
}

export const asymmetryOf = (pair) => Math.max(size(pair, "major"), size(pair, "minor"));

export function heatmaps(answer, onPair) {
  const reach = Math.max(Math.ceil(100 * Math.max(...answer.pairs.map(asymmetryOf))) / 100, 0.05);
  const one = (name) =>
    card(DIAGONALS[name].title, sentence(answer, name), heatmap(answer, name, reach, onPair));
  return h("div.halves", one("major"), one("minor"));
}
