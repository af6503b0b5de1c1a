// What moved a portfolio's risk between the forecast for the last bar and the one for the next.

import { counted, level } from "../format.js";
import { card, empty, table } from "../widgets.js";

const MOVERS = 5;

function causes(risk, last) {
  const found = [
    last.version !== risk.portfolio.version &&
      `the portfolio went from version ${last.version} to ${risk.portfolio.version}`,
    last.fit_id !== risk.fit_id && "the model was refitted",
  ].filter(Boolean);
  return found.length
    ? `Besides the new data, ${found.join(" and ")}.`
    : "The positions and the fit are the same, so the change comes from the data.";
}

/** `last` is the newest entry of the track record, and `row` one of the answer's levels. */
export function changesCard(risk, row, last, { bare, signed }, time) {
  const title = "Since the last bar";
  const then = last?.levels.find((each) => each.level === row.level);
  if (!then) return card(title, null, empty("No earlier forecast at this level has been recorded."));
  if (Boolean(Object.keys(last.holdings).length) !== Boolean(risk.holdings))
    return card(
      title,
      null,
      empty("The positions changed between weights and quantities, so the figures do not compare."),
    );
  const [before, after] = [then, row].map((each) => new Map(Object.entries(each.es_contributions)));
  const parts = [...new Set([...after.keys(), ...before.keys()])]
    .map((asset) => [`${asset} in ES`, before.get(asset) ?? 0, after.get(asset) ?? 0])
    .sort(([, a, b], [, c, d]) => Math.abs(d - c) - Math.abs(b - a));
  const rows = [
    [`VaR ${level(row.level)}`, then.var, row.var],
    [`ES ${level(row.level)}`, then.es, row.es],
    ...parts.slice(0, MOVERS),
  ];
  const some = parts.length > MOVERS ? ` Of ${counted(parts.length, "asset")}, these moved most.` : "";
  const behind =
    Date.parse(last.time) < Date.parse(risk.origin_time) ? ", the last in the record so far" : "";
  return card(
    title,
    `Against the forecast for ${time(last.time)}${behind}. ${causes(risk, last)}${some}`,
    table(
      rows,
      [
        ["", ([name]) => name, "name"],
        ["Then", ([, old]) => bare(old), "number"],
        ["Now", ([, , now]) => bare(now), "number"],
        ["Change", ([, old, now]) => signed(now - old), "number"],
      ],
      { stacked: false },
    ),
  );
}
