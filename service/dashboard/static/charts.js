// Plotly, with one look and with colours that stay apart under colour blindness (Okabe and Ito's set).

import { fill, h } from "./dom.js";

export const BLUE = "#0072b2";
export const VERMILION = "#d55e00";
export const GREY = "#7b8794";
export const INK = "#17222e";
export const SERIES = [BLUE, INK, "#009e73", "#cc79a7", "#56b4e9", "#a89a00", GREY];
// Each corner of a pair has one colour in every chart. The first asset's move is named first.
export const CORNER_COLORS = {
  lambda_ll: "#e07b1f", // fall together
  lambda_ur: "#4a98cf", // rise together
  lambda_lr: "#b56fb0", // down and up
  lambda_ul: "#3aa981", // up and down
};

/** A colour scale from one corner's colour, through white, to another's. */
export const diverging = (low, high) => [
  [0, CORNER_COLORS[low]],
  [0.5, "#f7f7f7"],
  [1, CORNER_COLORS[high]],
];

const AXIS = {
  automargin: true,
  ticks: "",
  ticklabelstandoff: 4,
  gridcolor: "#edf0f3",
  zerolinecolor: "#aab4be",
  linecolor: "#cfd7df",
};
const NARROW = 420;
const CONFIG = { displayModeBar: false, showTips: false };

/** Plotly reads tags in any label and `%{}` in templates, so users' text passes through here. */
export const plain = (text) => String(text).replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** A label short enough for an axis. */
export const tick = (name) => plain([...name].length > 16 ? `${[...name].slice(0, 15).join("")}…` : name);

export const axis = (title, rest) => ({ ...AXIS, title: { text: title, standoff: 8 }, ...rest });

/** An axis of names at 0, 1, 2…, so that plotly never takes a name for a number or a date. */
export function namedAxis(title, names, rest) {
  const ticks = { tickvals: names.map((_, index) => index), ticktext: names.map(tick) };
  return axis(title, {
    ...ticks,
    showgrid: false,
    zeroline: false,
    showline: false,
    fixedrange: true,
    ...rest,
  });
}

export function line(x, y, name, color, rest) {
  return { x, y, name, mode: "lines", line: { color, width: 2 }, ...rest };
}

export function band(x, lower, upper, name, color, rest) {
  const outline = { x: [...x, ...x.toReversed()], y: [...upper, ...lower.toReversed()] };
  const look = {
    mode: "lines",
    line: { width: 0 },
    fill: "toself",
    fillcolor: `${color}30`,
    hoverinfo: "skip",
  };
  return { ...outline, ...look, name, ...rest };
}

/** An upright dashed line with a label. */
export function marker(x, text, color, xanchor = "left") {
  const label = { text, textposition: "end", textangle: 0, xanchor, yanchor: "top", font: { color } };
  return {
    type: "line",
    x0: x,
    x1: x,
    yref: "paper",
    y0: 0,
    y1: 1,
    line: { color, width: 1.5, dash: "dash" },
    label,
  };
}

let loaded = null;

/** Plotly is several megabytes, so no page waits for it before showing its figures. */
function loadPlotly() {
  loaded ??= new Promise((onload, onerror) =>
    document.head.append(h("script", { src: "static/plotly.min.js", onload, onerror })),
  );
  return loaded;
}

/** Drawn when it comes into view, redrawn when its width changes, and released when it is removed. */
class Chart extends HTMLElement {
  connectedCallback() {
    const resized = new ResizeObserver(() => this.draw());
    const seen = new IntersectionObserver(
      (entries) => entries.some((entry) => entry.isIntersecting) && resized.observe(this),
      { rootMargin: "800px" },
    );
    seen.observe(this);
    this.observers = [seen, resized];
  }

  disconnectedCallback() {
    for (const observer of this.observers) observer.disconnect();
    globalThis.Plotly?.purge(this.firstChild);
    this.drawnWidth = 0;
  }

  async draw() {
    try {
      await loadPlotly();
    } catch {
      loaded = null;
      return fill(this.firstChild, "The charts could not be loaded. Reload the page.");
    }
    if (!this.clientWidth || this.clientWidth === this.drawnWidth) return;
    this.drawnWidth = this.clientWidth;
    const layout = { ...this.layout, width: this.clientWidth };
    // Crowded dates would be slanted, and run into the axis's title.
    if (layout.xaxis?.type === "date" && layout.width < NARROW) layout.xaxis = { ...layout.xaxis, nticks: 4 };
    const plot = await Plotly.newPlot(this.firstChild, this.traces, layout, CONFIG);
    if (this.onPoint) plot.on?.("plotly_click", (event) => this.onPoint(event.points[0]));
  }
}
customElements.define("plot-area", Chart);

export function chart(description, traces, { height = 320, ...layout }, onPoint) {
  const look = {
    height,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3d4a57" },
    margin: { l: 56, r: 12, t: 12, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#aab4be", font: { color: INK }, namelength: -1 },
  };
  const properties = { role: "img", ariaLabel: description, traces, layout: { ...look, ...layout }, onPoint };
  const element = h("plot-area.chart", properties, h("div"));
  element.style.height = `${height}px`;
  return element;
}
