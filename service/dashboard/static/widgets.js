// The pieces that pages are made of.

import { fill, h } from "./dom.js";

const MOST_LISTED = 24;
const MOST_ROWS_UNBOXED = 30;
let finders = 0;

export const loading = (text = "Loading…") => h("p.empty", { role: "status" }, text);
export const empty = (...text) => h("p.empty", text);
export const badge = (text, tone = "plain") => h(`span.badge.${tone}`, text);
export const notice = (tone, ...text) =>
  h(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, text);

export function heading(title, subtitle, ...beside) {
  return h("div.spread", h("div", h("h1", title), h("p.muted", subtitle)), h("div.inline", beside));
}

export function card(title, sentence, ...content) {
  return h("section.card", h("h2", title), sentence && h("p.muted", sentence), content);
}

export function figures(items) {
  const figure = ([label, value, note]) =>
    h("div.card", h("span.muted", label), h("strong", value), h("small", note));
  return h("div.figures", items.map(figure));
}

/**
 * Each column is [title, cell of a row, optional class: "number", "name" or "prose"].
 * On a phone, each row of a `stacked` table wraps, with the titles above its cells.
 */
export function table(rows, columns, { stacked = columns.length > 3 } = {}) {
  const head = columns.map(([title, , style = "text"]) => h(`th.${style}`, { scope: "col" }, title));
  const line = (row, index) =>
    h(
      "tr",
      columns.map(([title, cell, style = "text"]) => {
        const content = cell(row, index);
        const element = h(`td.${style}`, content !== "" && content);
        element.dataset.title = title;
        return element;
      }),
    );
  const parts = [h("thead", h("tr", head)), h("tbody", rows.map(line))];
  return h(
    rows.length > MOST_ROWS_UNBOXED ? "div.scroll.long" : "div.scroll",
    h(stacked ? "table.stacked" : "table", parts),
  );
}

export function facts(pairs) {
  return h(
    "dl",
    pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

function warnings(sentences) {
  if (!sentences.length) return null;
  const list = h(
    "ul",
    sentences.map((sentence) => h("li", sentence)),
  );
  return notice(
    "warn",
    sentences.length > 3 ? h("details", h("summary", `${sentences.length} warnings`), list) : list,
  );
}

function sentencesOf(answers, hidden, grave) {
  const wanted = ({ code, severity }) => !hidden.includes(code) && (severity === "grave") === grave;
  const found = answers.flatMap((answer) => answer?.warning_details ?? []).filter(wanted);
  return [...new Set(found.map(({ message }) => message))];
}

export const graveWarningsOf = (answers, hidden = []) =>
  sentencesOf(answers, hidden, true).map((sentence) => notice("bad", h("strong", "Grave. "), sentence));

/** The warnings of some answers, once each and without those of the `hidden` codes. Grave ones stand apart. */
export const warningsOf = (answers, hidden = []) => [
  graveWarningsOf(answers, hidden),
  warnings(sentencesOf(answers, hidden, false)),
];

export function errorNotice(error) {
  if (error.name === "AbortError") return null;
  const enterKey = () => document.querySelector("#key-dialog").showModal();
  const refused = error.status === 401 || error.status === 403;
  return notice(
    "bad",
    h("p", error.message),
    refused && h("button", { type: "button", onclick: enterKey }, "Enter an API key"),
  );
}

export function field(label, control, hint) {
  control.ariaLabel = label;
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

export function inlineField(label, control) {
  control.ariaLabel = label;
  return h("label.inline", label, control);
}

export const numberInput = (value, properties) =>
  h("input", { type: "number", step: "any", value, ...properties });
export const countInput = (value, properties) => numberInput(value, { step: 1, min: 1, ...properties });
export const numberOf = (input) => (input.value === "" ? undefined : Number(input.value));

/** Each choice is a value, or [value, label]. */
export function select(choices, chosen, onchange) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  const options = pairs.map(([value, label]) =>
    h("option", { value, selected: `${value}` === `${chosen}` }, label),
  );
  return h("select", { onchange: (event) => onchange?.(event.target.value) }, options);
}

/** A choice of one asset: a list, or in a wide book a box that completes what is typed. */
export function assetPicker(assets, chosen, onchange) {
  if (assets.length <= MOST_LISTED) return select(assets, chosen, onchange);
  const initial = assets.includes(chosen) ? chosen : assets[0];
  return Object.assign(assetFinder(assets, onchange, initial), { required: true });
}

/** The assets whose names hold the text, in any case. The one of just that name comes first. */
export function matching(assets, text) {
  const typed = text.trim().toLowerCase();
  const exact = (asset) => asset.toLowerCase() === typed;
  return assets.filter((asset) => asset.toLowerCase().includes(typed)).sort((a, b) => exact(b) - exact(a));
}

/** A box that calls `onFound` with an asset's name, typed in any case. Other text is marked as wrong. */
export function assetFinder(assets, onFound, value = "") {
  const id = `assets-${++finders}`;
  const input = h("input.finder", { type: "search", value, placeholder: "Asset", autocomplete: "off" });
  input.setAttribute("list", id);
  input.onfocus = () => {
    // The list is long, so it is made when it is first wanted.
    if (!input.list)
      input.after(
        h(
          "datalist",
          { id },
          assets.map((asset) => h("option", { value: asset })),
        ),
      );
    input.select();
  };
  input.onchange = () => {
    const typed = input.value.trim().toLowerCase();
    const found = assets.includes(input.value)
      ? input.value
      : assets.find((each) => each.toLowerCase() === typed);
    input.setCustomValidity(found || !typed ? "" : "No asset has this name.");
    if (!found) return input.reportValidity();
    input.value = found;
    onFound?.(found);
  };
  return input;
}

/** A button that waits for its task, and puts any failure in `trouble`. */
export function action(selector, label, trouble, task) {
  const button = h(selector, { type: "button" }, label);
  button.onclick = async () => {
    if (button.form && !button.form.reportValidity()) return;
    button.disabled = true;
    fill(trouble);
    try {
      await task();
    } catch (error) {
      fill(trouble, errorNotice(error));
    }
    button.disabled = false;
  };
  return button;
}

/**
 * A region drawn by an async function. Of overlapping loads only the last is shown, so none is stale.
 * The function gets a signal that fires when a later load starts, so that the service can drop its work.
 */
export function region(waiting) {
  const element = h("div.stack", loading(waiting));
  let latest = new AbortController();
  element.load = async (draw) => {
    latest.abort();
    const { signal } = (latest = new AbortController());
    element.classList.add("busy");
    const content = await draw(signal).catch(errorNotice);
    if (signal.aborted) return;
    element.classList.remove("busy");
    fill(element, content);
  };
  return element;
}

export function dropZone(onFiles, slim) {
  const input = h("input", { type: "file", multiple: true, ariaLabel: "Data files" });
  input.onchange = () => {
    if (input.files.length) onFiles([...input.files]);
    input.value = "";
  };
  const zone = h(
    slim ? "label.drop.slim" : "label.drop",
    input,
    h("strong", "Drop files of prices or returns here, or click to choose"),
    h(
      "span.muted",
      "CSV, Excel, Parquet or JSON, as your vendor exports it. You see how it is read before any row is stored.",
    ),
  );
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (event.dataTransfer.files.length) onFiles([...event.dataTransfer.files]);
  };
  return zone;
}
