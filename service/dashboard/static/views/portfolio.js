// The form for a risk request: weights, stress conditions and horizon.

import { h } from "../dom.js";
import { scaleOf } from "../format.js";
import { countInput, field, numberInput, numberOf, select } from "../widgets.js";

const RELATIONS = {
  below_quantile: "below percentile",
  above_quantile: "above percentile",
  quantile: "at percentile",
  below: "below",
  above: "above",
  value: "at",
};

const tidy = (value) => Number(value.toPrecision(12));

function conditionRow({ assets, quantities, unit }, [asset, relation, value], remove) {
  const amount = numberInput("", { required: true });
  const amountField = field("Threshold", amount);
  const scale = () =>
    relations.value.endsWith("quantile")
      ? { factor: 100, label: "percentile" }
      : scaleOf(quantities[names.value], unit);
  const relabel = () => (amountField.firstChild.textContent = scale().label);
  const names = select(assets, asset, relabel);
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

/** `choice` is {weights: [[asset, weight]], stress: [[asset, relation, value]], horizon}, in the API's units. */
export function portfolioForm(about, holdable, choice, onChoice) {
  const held = new Map(choice.weights);
  const weights = holdable.map((asset) => [asset, numberInput(tidy(100 * (held.get(asset) ?? 0)))]);
  const conditions = h("div.stack");
  const add = (condition) => conditions.append(conditionRow(about, condition, (row) => row.remove()));
  choice.stress.forEach(add);
  const horizon = countInput(choice.horizon, { required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    onChoice({
      weights: weights
        .map(([asset, input]) => [asset, tidy((numberOf(input) ?? 0) / 100)])
        .filter(([, weight]) => weight),
      stress: [...conditions.children].map((row) => row.read()),
      horizon: numberOf(horizon),
    });
  };
  const gauge = about.assets.find((asset) => about.quantities[asset] === "level");
  const example = gauge ? [gauge, "above_quantile", 0.99] : [about.assets[0], "below_quantile", 0.01];
  return h(
    "form.card",
    { onsubmit },
    h("h2", "Weights"),
    h("p.muted", "In percent of capital; negative is short."),
    h(
      "div.fields.narrow",
      weights.map(([asset, input]) => field(asset, input)),
    ),
    h("h2", "Stress"),
    conditions,
    h("button", { type: "button", onclick: () => add(example) }, "Add a condition"),
    field("Horizon (rows ahead)", horizon),
    h("button.primary", "Compute the risk"),
  );
}
