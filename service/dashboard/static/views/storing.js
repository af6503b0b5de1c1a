// The form that stores the positions on a fit's Risk tab as a portfolio of the fit's schedule.

import { call, get, path } from "../api.js";
import { h } from "../dom.js";
import { lossScale, tidy } from "../format.js";
import { go } from "../router.js";
import { action, field, numberInput, numberOf } from "../widgets.js";
import { modeOf, positionsOf } from "./risk_form.js";

/** `read` gives the positions. The page's `stored` names a portfolio that they are to replace. */
export async function storeCard(page, schedule, unit, read) {
  const known = page.query.stored && (await get(path`/portfolios/${page.query.stored}`, {}, page.signal));
  const name = h("input", { value: known?.name ?? "", required: true, disabled: Boolean(known) });
  const [varLimit, esLimit] = ["var", "es"].map((measure) => {
    const limit = known?.limits?.[measure];
    const shown = limit ? tidy(limit * lossScale(unit, modeOf(known)).factor) : "";
    return numberInput(shown, { min: 0, placeholder: "none" });
  });
  const trouble = h("div.stack");
  const store = async () => {
    const choice = read();
    if (!known && (await get("/portfolios", { limit: 10000 })).items.some((each) => each.name === name.value))
      throw new Error("Give the portfolio a name that no other has.");
    const { factor } = lossScale(unit, choice.mode);
    const limit = (input) => (input.value === "" ? null : tidy(numberOf(input) / factor));
    const limits = { var: limit(varLimit), es: limit(esLimit), level: known?.limits?.level };
    const currency = (choice.mode !== "share" && choice.currency) || null;
    const body = { schedule, ...positionsOf(choice), levels: known?.levels, limits, currency };
    await call("PUT", path`/portfolios/${name.value}`, { body });
    go(path`/portfolios/${name.value}`);
  };
  return h(
    "form.card.last",
    { onsubmit: (event) => event.preventDefault() },
    h("h2", known ? "Update the portfolio" : "Keep a track record"),
    h(
      "p.muted",
      `Schedule ${schedule} then forecasts these positions at every bar. Limits are in percent of capital, or in currency, as above.`,
    ),
    field("Portfolio name", name),
    h("div.fields.pair", field("VaR limit", varLimit), field("ES limit", esLimit)),
    action("button", "Store the portfolio", trouble, store),
    trouble,
  );
}
