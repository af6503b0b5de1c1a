// The parameters that move a dynamic fit's correlation.

import { estimate, fixed, percent, whole, words } from "../format.js";
import { card, table } from "../widgets.js";

const MEANINGS = {
  share: "Its weight in the next row's correlation.",
  herding: "Above 0, correlations strengthen after rows in which assets moved as one.",
  fall: "Above 0, correlations strengthen after the market falls.",
  size: "Above 0, correlations strengthen after large rows.",
};

export function dynamicsCard(dynamics, sampled) {
  if (!dynamics) return card("Dynamics", "None: this fit's dependence is constant until it is fitted again.");
  const { parameters, diagnostics } = dynamics;
  const checks = sampled
    ? ` (R-hat ${fixed(diagnostics.max_rhat, 3)}, effective sample ${whole(diagnostics.min_ess)})`
    : "";
  return card(
    "Dynamics",
    `The next row's correlation is ${percent(parameters.long_run_share.mean)} the long run's, and the rest comes from averages of recent rows, which fade fast or slowly${checks}.`,
    table(
      Object.entries(parameters),
      [
        ["Parameter", ([name]) => words(name)],
        ["Estimate and interval", ([, value]) => estimate(value), "number"],
        ["Meaning", ([name]) => MEANINGS[name.split("_").at(-1)], "prose"],
      ],
      { stacked: true },
    ),
  );
}
