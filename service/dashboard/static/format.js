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

export const whole = (value) => fixed(value, 0);
export const percent = (share, digits = 0) => `${fixed(100 * share, digits)}%`;
export const level = (share) => `${Number((100 * share).toPrecision(8))}%`;
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const estimate = ({ mean, lower, upper }) => `${fixed(mean)} (${fixed(lower)} to ${fixed(upper)})`;
export const words = (name) => name.replaceAll("_", " ");

/** A probability estimated from draws is never certainty. */
export const chance = (share) => (share > 0.99 ? "over 99%" : percent(share));

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export const ago = (time) => `${duration((Date.now() - Date.parse(time)) / 1000)} ago`;

/** A function that writes times on a zone's clock, as plotly reads them too. Midnight is left off. */
export function clock(timeZone) {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
  return (time) => (time ? format.format(new Date(time)).replace(/ 00:00:00$|:00$/, "") : NONE);
}

export function modelName(model) {
  const { type = "copula", family = "t", q = 2 } = model ?? {};
  return `${family === "normal" ? "TrUSN" : "TrUST"} ${type}, q = ${q}`;
}

/** How to show an asset's values: returns always in percent, whatever the stream's unit. */
export function scaleOf(quantity, unit) {
  if (!quantity.endsWith("return")) return { factor: 1, suffix: "", label: quantity };
  return { factor: unit === "percent" ? 1 : 100, suffix: "%", label: `${words(quantity)} (%)` };
}

export const largest = (items, size) => items.reduce((best, item) => (size(item) > size(best) ? item : best));
