// The Dependence tab: every pair at a chosen kappa and time, and the pair picked from them.

import { CORNER_COLORS } from "../charts.js";
import { clusterOrder } from "../clusters.js";
import { h } from "../dom.js";
import { exportButton } from "../exports.js";
import { counted, largest, level } from "../format.js";
import { assetFinder, assetPicker, empty, inlineField, region, select } from "../widgets.js";
import { asymmetryOf, heatmaps } from "./heatmaps.js";
import { pairCards, pairHistory } from "./pair.js";

const KAPPAS = [0.01, 0.025, 0.05, 0.1, 0.2];
const METRICS = ["kendall", "spearman", ...Object.keys(CORNER_COLORS), "asymmetry_major", "asymmetry_minor"];
const SPANS = [
  ["next", "the next row"],
  ["long", "the long run"],
];
const MOST_UNSORTED = 4;
const MOST_MAPPED_WHOLE = 25;
// How many of a wider book's assets are mapped. The wait grows with the square, and over 60 names do not fit.
const WIDTHS = [16, 30, 60];

/** Every pair of `query.assets`, or of all, with the assets in the order of their long-run clusters. */
async function pairsOf(fit, query, signal) {
  const parts = [await fit.get("dependence", query, signal)];
  const joined = (name) => parts.flatMap((part) => part[name] ?? part.pairs);
  while (parts.at(-1).next)
    parts.push(await fit.get("dependence", { ...query, offset: joined("pairs").length }, signal));
  const [pairs, longRun] = [joined("pairs"), joined("long_run_pairs")];
  const assets = query.assets ?? parts[0].assets;
  return {
    ...parts[0],
    pairs,
    longRun,
    moving: pairs.some((pair, at) => pair.kendall.mean !== longRun[at].kendall.mean),
    assets: assets.length > MOST_UNSORTED ? clusterOrder(assets, longRun) : assets,
  };
}

function pairRows({ pairs, kappa }) {
  const columns = METRICS.flatMap((metric) => ["mean", "lower", "upper"].map((part) => [metric, part]));
  return [
    ["first", "second", "kappa", ...columns.map((column) => column.join("_"))],
    ...pairs.map((pair) => [
      pair.first,
      pair.second,
      kappa,
      ...columns.map(([metric, part]) => pair[metric][part]),
    ]),
  ];
}

export async function dependenceTab(page, fit) {
  if (fit.assets.length < 2) return empty("This fit has one asset, so it has no pairs.");
  const [maps, detail, history, trouble] = [
    region(),
    region(),
    region("Stepping through the rows…"),
    h("div.stack"),
  ];
  const wide = fit.assets.length > MOST_MAPPED_WHOLE;
  const widths = [...new Set(WIDTHS.map((width) => Math.min(width, fit.assets.length)))];
  const width = select(widths, page.query.width, (value) => choose("width")(value));
  const found = () => JSON.parse(page.query.found ?? "[]").filter((asset) => fit.assets.includes(asset));
  const ask = async (signal) => {
    const { kappa, as_of, span } = page.query;
    const assets = wide ? [...new Set([...found(), ...fit.assets])].slice(0, width.value) : undefined;
    const answer = await pairsOf(fit, { kappa, as_of, assets }, signal);
    return span === "long" ? { ...answer, pairs: answer.longRun, span } : answer;
  };
  const when = ({ span, origin_time, target_time }) =>
    span
      ? "The heatmaps are of the long run, which the correlation returns to."
      : `For ${fit.time(target_time)}, from the data up to ${fit.time(origin_time)} (${fit.timezone}).`;
  const drawMaps = (known) =>
    maps.load(async (signal) => {
      const answer = known ?? (await ask(signal));
      return [fit.newWarnings(answer), moving && h("p.finding", when(answer)), heatmaps(answer, showPair)];
    });
  const initial = await ask();
  // At the first rows of its window, even a dynamic fit has not yet moved.
  const moving = initial.moving || Boolean(page.query.as_of);
  const notable = largest(initial.pairs, asymmetryOf);
  const showChosen = () => showPair(first.value, second.value);
  const [first, second] = ["first", "second"].map((side) =>
    assetPicker(fit.assets, page.query[side] ?? notable[side], showChosen),
  );

  function showPair(one, other) {
    [first.value, second.value] = [one, other];
    for (const picker of [first, second]) picker.setCustomValidity("");
    page.remember({ first: one, second: other });
    const query = { first: one, second: other, as_of: page.query.as_of };
    const shown = detail.load(async (signal) =>
      one === other ? empty("Choose two different assets.") : pairCards(fit, query, moving, signal),
    );
    // The history is the slowest and the lowest on the page, so it goes last.
    history.load(async (signal) => {
      await shown;
      return moving && one !== other && pairHistory(fit, { ...query, kappa: page.query.kappa }, signal);
    });
  }

  const choose = (name) => (value) => {
    page.remember({ [name]: value });
    drawMaps();
    if (!["span", "width"].includes(name)) showChosen();
  };
  const finder = assetFinder(fit.assets, (asset) => {
    [first.value, second.value] = [asset, asset === second.value ? first.value : second.value];
    choose("found")(JSON.stringify([...new Set([asset, ...found()])].slice(0, WIDTHS.at(-1))));
  });
  const kappas = [...new Set([...KAPPAS, initial.kappa])]
    .sort((a, b) => a - b)
    .map((kappa) => [kappa, level(kappa)]);
  const date = h("input", {
    type: "date",
    value: page.query.as_of ?? "",
    onchange: () => choose("as_of")(date.value),
  });
  drawMaps(initial);
  showChosen();
  const guide = [
    "Each cell is a difference between two opposite corners' tail dependence. Click one to see its pair.",
    fit.assets.length > MOST_UNSORTED && "Assets that move alike are side by side.",
    wide &&
      `The maps start with the first of the ${counted(fit.assets.length, "asset")}: find any other to add it.`,
  ];
  const controls = [
    wide && inlineField("Find", finder),
    wide && inlineField("Assets", width),
    moving && inlineField("Show", select(SPANS, page.query.span, choose("span"))),
    moving && inlineField("As of", date),
    inlineField("Tail size κ", select(kappas, initial.kappa, choose("kappa"))),
    exportButton("Export", "dependence", trouble, async () => pairRows(await ask())),
  ];
  return [
    h("div.spread", h("p.muted.guide", guide.filter(Boolean).join(" ")), h("div.inline", controls)),
    trouble,
    maps,
    h(
      "div.spread",
      h("h2", "One pair"),
      h("div.inline", inlineField("First", first), inlineField("Second", second)),
    ),
    detail,
    history,
  ];
}
