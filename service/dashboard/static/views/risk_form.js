// The form for a risk request: positions, stress conditions, CoVaR and horizon.

import { fill, h } from "../dom.js";
import { scaleOf, tidy, whole } from "../format.js";
import { assetPicker, countInput, field, matching, numberInput, numberOf, select } from "../widgets.js";

const RELATIONS = {
  below_quantile: "below percentile",
  above_quantile: "above percentile",
  quantile: "at percentile",
  below: "below",
  above: "above",
  value: "at",
  below_price: "below price",
  above_price: "above price",
  price: "at price",
};

// How positions are typed, and the factor from the API's numbers to those.
const MODES = {
  share: ["Percent of capital", 100],
  amount: ["Amounts in currency", 1],
  units: ["Units held", 1],
};
const MANY_ASSETS = 24;
export const SIZES = { quick: 10_000, usual: 100_000 };
// Weights that add up to more than this are amounts of money, though they name no currency.
const MOST_LEVERAGE = 20;

/** The assets that can be held in each mode that has any. */
export function modesOf({ assets, quantities }, kindOf) {
  const weighted = assets.filter((asset) => quantities[asset].endsWith("return"));
  const priced = assets.filter((asset) => ["prices", "levels"].includes(kindOf(asset)));
  return new Map(
    Object.entries({ share: weighted, amount: weighted, units: priced }).filter(([, held]) => held.length),
  );
}

/** The mode of a stored portfolio. */
export function modeOf({ weights, currency }) {
  if (!weights) return "units";
  const gross = Object.values(weights).reduce((sum, weight) => sum + Math.abs(weight), 0);
  return currency || gross > MOST_LEVERAGE ? "amount" : "share";
}

/** A choice's positions, as a request gives them. */
export const positionsOf = ({ mode, weights }) => ({
  [mode === "units" ? "quantities" : "weights"]: Object.fromEntries(weights),
});

function positionFields(modes, choice) {
  const held = new Map(choice.weights);
  const typed = (asset) => tidy(MODES[choice.mode][1] * (held.get(asset) ?? 0));
  const inputs = new Map([...modes.values()].flat().map((asset) => [asset, numberInput(typed(asset))]));
  const currency = h("input", { value: choice.currency ?? "", maxLength: 12, placeholder: "such as USD" });
  const [currencyField, grid] = [field("Currency", currency), h("div.fields.narrow")];
  grid.classList.toggle("bounded", inputs.size > MANY_ASSETS);
  const search = h("input", { type: "search", oninput: () => draw() });
  const draw = () => {
    const found = matching(modes.get(mode.value), search.value);
    fill(
      grid,
      found.map((asset) => field(asset, inputs.get(asset))),
    );
    grid.classList.toggle("pair", mode.value !== "share");
    currencyField.hidden = mode.value === "share";
  };
  const mode = select(
    [...modes.keys()].map((name) => [name, MODES[name][0]]),
    choice.mode,
    draw,
  );
  draw();
  const clear = () => inputs.forEach((input) => (input.value = 0));
  const element = h(
    "div.stack",
    field("Given as", mode, "Negative is short."),
    currencyField,
    inputs.size > MANY_ASSETS &&
      h(
        "div.fields.pair",
        field("Find an asset", search),
        h("button", { type: "button", onclick: clear }, "Zero all"),
      ),
    grid,
  );
  element.read = () => ({
    mode: mode.value,
    currency: currency.value.trim(),
    weights: modes
      .get(mode.value)
      .map((asset) => [asset, tidy((numberOf(inputs.get(asset)) ?? 0) / MODES[mode.value][1])])
      .filter(([, weight]) => weight),
  });
  return element;
}

function covarFields({ assets, quantities }, [[asset, quantile] = ["", 0.05]]) {
  const percentile = numberInput(tidy(100 * quantile), { min: 0, max: 100, required: true });
  // A level such as a volatility index is in distress when it is high.
  const listed = assets.length > MANY_ASSETS ? assets.toSorted() : assets;
  const names = select([["", "none"], ...listed], asset, (name) => {
    percentile.value = quantities[name] === "level" ? 95 : 5;
  });
  const element = h("div.fields.pair", field("Asset in distress", names), field("At percentile", percentile));
  element.read = () => (names.value ? [[names.value, tidy(numberOf(percentile) / 100)]] : []);
  return element;
}

function conditionRow({ assets, quantities, unit }, [asset, relation, value], remove) {
  const amount = numberInput("", { required: true });
  const amountField = field("Threshold", amount);
  const scale = () => {
    if (relations.value.endsWith("quantile")) return { factor: 100, label: "percentile" };
    return relations.value.endsWith("price")
      ? { factor: 1, label: "price" }
      : scaleOf(quantities[names.value], unit);
  };
  const relabel = () => (amountField.firstChild.textContent = scale().label);
  const names = assetPicker(assets, asset, relabel);
  const relations = select(Object.entries(RELATIONS), relation, relabel);
  amount.value = tidy(value * scale().factor);
  relabel();
  const row = h(
    "div.condition",
    field("When", names),
    field("is", relations),
    amountField,
    h("button", { type: "button", onclick: () => remove(row) }, "Remove"),
  );
  row.read = () => [names.value, relations.value, tidy(numberOf(amount) / scale().factor)];
  return row;
}

/**
 * `choice` is {mode, currency, weights: [[asset, size]], stress: [[asset, relation, value]],
 * covar: [[asset, quantile]], horizon, size}, in the API's units. The form's `read` gives it as it now stands.
 */
export function riskForm(about, modes, choice, onChoice) {
  const [positions, covar] = [positionFields(modes, choice), covarFields(about, choice.covar)];
  const conditions = h("div.stack");
  const add = (condition) => conditions.append(conditionRow(about, condition, (row) => row.remove()));
  choice.stress.forEach(add);
  const horizon = countInput(choice.horizon, { required: true });
  const size = select(
    Object.values(SIZES).map((count) => [count, whole(count)]),
    choice.size,
  );
  const read = () => ({
    ...positions.read(),
    stress: [...conditions.children].map((row) => row.read()),
    covar: covar.read(),
    horizon: numberOf(horizon),
    size: Number(size.value),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    onChoice(read());
  };
  const gauge = about.assets.find((asset) => about.quantities[asset] === "level");
  const example = gauge ? [gauge, "above_quantile", 0.99] : [about.assets[0], "below_quantile", 0.01];
  return h(
    "form.card",
    { onsubmit, read },
    h("h2", "Positions"),
    positions,
    h("h2", "Stress"),
    conditions,
    h("button", { type: "button", onclick: () => add(example) }, "Add a condition"),
    h("h2", "CoVaR"),
    covar,
    h("h2", "Simulation"),
    h("div.fields.pair", field("Rows ahead", horizon), field("Scenarios", size)),
    h("button.primary", "Compute the risk"),
  );
}
