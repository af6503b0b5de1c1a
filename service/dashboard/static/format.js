// Numbers, times and model names in words.

const NONE = "–";

export function fixed(value, digits = 2) {
  if (value === null || value === undefined) return NONE;
  const places = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return value.toLocaleString("en-US", places).replace("-", "−");
}

/** With two decimals, or more if the significant digits need them. */
export function precise(value, significant = 3) {
  const digits = value ? significant - 1 - Math.floor(Math.log10(Math.abs(value))) : 2;
  return fixed(value, Math.min(Math.max(digits, 2), 8));
}

export const tidy = (value) => Number(value.toPrecision(12));
export const quantity = (value) =>
  value.toLocaleString("en-US", { maximumFractionDigits: 8 }).replace("-", "−");
export const whole = (value) => fixed(value, 0);
export const percent = (share, digits = 0) => `${fixed(100 * share, digits)}%`;
export const level = (share) => `${Number((100 * share).toPrecision(8))}%`;
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const estimate = ({ mean, lower, upper }, digits = 2) =>
  `${fixed(mean, digits)} (${fixed(lower, digits)} to ${fixed(upper, digits)})`;
export const words = (name) => name.replaceAll("_", " ");

/** A probability estimated from draws is never certainty. */
export const chance = (share) => (share > 0.99 ? "over 99%" : percent(share));

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${whole(seconds / 86400)} days`;
}

export const ago = (time) => `${duration((Date.now() - Date.parse(time)) / 1000)} ago`;

/** A function that writes times on a zone's clock, as plotly reads them too. Midnight is left off. */
export function clock(timeZone) {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
  return (time) => (time ? format.format(new Date(time)).replace(/ 00:00:00$|:00$/, "") : NONE);
}

export function modelName(model) {
  const { type = "copula", family = "t", q = 2, dependence } = model ?? {};
  return `${family === "normal" ? "TrUSN" : "TrUST"} ${type}, q = ${q}${dependence ? `, ${dependence}` : ""}`;
}

/** How to show an asset's values: returns always in percent, whatever the stream's unit. */
export function scaleOf(quantity, unit) {
  if (!quantity.endsWith("return")) return { factor: 1, suffix: "", label: quantity };
  return { factor: unit === "percent" ? 1 : 100, suffix: "%", label: `${words(quantity)} (%)` };
}

/**
 * How to show losses. `mode` says what the positions are: a `share` of capital, an `amount` of money or `units`.
 * Only the last has losses that are free of the stream's unit.
 */
export function lossScale(unit, mode, currency) {
  const money = mode !== "share";
  const factor = mode === "units" ? 1 : (money ? 1 : 100) / (unit === "percent" ? 100 : 1);
  const suffix = money ? "" : "%";
  const number = (value, significant) =>
    Math.abs(value) >= 100 ? whole(value) : precise(value, significant);
  const bare = (loss) => number(factor * loss, 3) + suffix;
  return {
    factor,
    suffix,
    bare,
    label: money ? currency || "currency" : "% of capital",
    show: (loss) => bare(loss) + (money && currency ? ` ${currency}` : ""),
    rough: (loss) => number(factor * loss, 2) + suffix,
    signed: (change) => (change > 0 ? "+" : "") + number(factor * change, 2) + suffix,
  };
}

/** A fit's or a backtest's rows, which tell one from another of the same model. */
export const windowOf = (job, time) => `${time(job.start_time)} to ${time(job.end_time)}`;

export const kindOf = (stream, asset) =>
  Object.hasOwn(stream.asset_kinds, asset) ? stream.asset_kinds[asset] : stream.kind;

export const largest = (items, size) => items.reduce((best, item) => (size(item) > size(best) ? item : best));
