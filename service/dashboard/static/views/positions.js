// A stored portfolio's positions, and their history.

import { fill, h } from "../dom.js";
import { counted, fixed, precise, quantity } from "../format.js";
import { card, inlineField, matching, table } from "../widgets.js";
import { modeOf } from "./risk_form.js";

export const VERSIONS_SHOWN = 10;
const MANY_ASSETS = 24;

/** `risk` and `row`, one of its levels, are missing while the schedule has no forecast. */
export function positionsCard(portfolio, risk, row, scale) {
  const held = portfolio.quantities ?? portfolio.weights;
  const assets = Object.keys(held);
  const many = assets.length > MANY_ASSETS;
  const part = (asset) => row.es_contributions[asset] ?? 0;
  if (many && row) assets.sort((a, b) => part(b) - part(a));
  const amount = modeOf(portfolio) === "share" ? (share) => `${precise(100 * share)}%` : quantity;
  const columns = [
    ["Asset", (asset) => asset, "name"],
    [portfolio.quantities ? "Quantity" : "Weight", (asset) => amount(held[asset]), "number"],
    risk?.holdings && ["Price", (asset) => precise(risk.holdings[asset]?.price, 4), "number"],
    risk?.holdings && ["Value", (asset) => fixed(risk.weights[asset]), "number"],
    row && ["Part of ES", (asset) => scale.bare(part(asset)), "number"],
  ].filter(Boolean);
  const list = h("div");
  const search = h("input.finder", { type: "search", oninput: () => draw() });
  const draw = () => fill(list, table(matching(assets, search.value), columns));
  draw();
  const sentence = `${counted(assets.length, "asset")}${many && row ? ", by their part of ES" : ""}.`;
  return card("Positions", sentence, many && inlineField("Find", search), list);
}

function difference(version, earlier) {
  if (!earlier) return version.version === 1 ? "Created" : "";
  const [now, then] = [version, earlier].map(
    (each) => new Map(Object.entries(each.quantities ?? each.weights)),
  );
  const moved = [...new Set([...now.keys(), ...then.keys()])].filter(
    (asset) => now.get(asset) !== then.get(asset),
  );
  const others = ["levels", "limits", "currency"].filter(
    (name) => JSON.stringify(version[name]) !== JSON.stringify(earlier[name]),
  );
  return [...(moved.length > 4 ? [counted(moved.length, "position")] : moved), ...others].join(", ");
}

export function historyCard({ items, total }, time) {
  return card(
    "History of the positions",
    total > VERSIONS_SHOWN ? `The newest ${VERSIONS_SHOWN} of ${counted(total, "version")}.` : null,
    table(items.slice(0, VERSIONS_SHOWN), [
      ["Version", (version) => `${version.version}`],
      ["Held after", (version) => time(version.held_from)],
      ["Changed", (version, at) => difference(version, items[at + 1]), "name"],
    ]),
  );
}
