// Every view has an address after the `#`, with its choices in the query, so that any view can be shared.

import { queryString } from "./api.js";
import { fill, h } from "./dom.js";
import { errorNotice, loading } from "./widgets.js";

export const address = (route, query) => `#${route}${queryString(query)}`;

export function go(route, query) {
  location.hash = address(route, query);
}

/** What a view gets: its place on the page, its query, and a signal that fires when the user leaves. */
class Page {
  constructor(route, query, signal) {
    Object.assign(this, { route, query, signal, root: h("div.stack", loading()) });
  }

  show(title, ...content) {
    if (this.signal.aborted) return;
    document.title = `${title} · trustrisk`;
    fill(this.root, content);
  }

  /** A signal that fires when the user leaves, or when `other` does. */
  until(other) {
    return other ? AbortSignal.any([this.signal, other]) : this.signal;
  }

  /** Records choices in the address without drawing the view again. */
  remember(choices) {
    Object.assign(this.query, choices);
    if (!this.signal.aborted) history.replaceState(null, "", address(this.route, this.query));
  }

  /** Repeats a task until it returns true or the user leaves. Failures show in `trouble`, and are retried. */
  async poll(milliseconds, trouble, task) {
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, milliseconds));
      if (this.signal.aborted) return;
      if (document.hidden) continue;
      try {
        if (await task()) return;
        fill(trouble);
      } catch (error) {
        fill(trouble, errorNotice(error));
      }
    }
  }
}

let views = [];
let current = new AbortController();

export async function redraw() {
  current.abort();
  current = new AbortController();
  const [, route, search] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const page = new Page(route || "/", Object.fromEntries(new URLSearchParams(search)), current.signal);
  fill(document.querySelector("#page"), page.root);
  try {
    const [pattern, view] = views.find(([each]) => each.test(page.route)) ?? [];
    if (!view) throw new Error("There is no page at this address.");
    const names = page.route.match(pattern).slice(1);
    await view(page, ...names.map((name) => name && decodeURIComponent(name)));
  } catch (error) {
    page.show("Problem", errorNotice(error), h("a", { href: "#/" }, "Back to the overview"));
  }
}

/** `table` pairs each pattern with the view that takes the page and the pattern's groups. */
export function start(table) {
  views = table;
  addEventListener("hashchange", () => {
    scrollTo(0, 0);
    redraw();
  });
  redraw();
}
