// Builds elements. Strings always become text nodes: nothing in the dashboard parses HTML.

/** `h("a.button", {href}, "text", child)`. Properties are optional; null and false children are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  element.append(...nodes(rest));
  return Object.assign(element, properties);
}

export function fill(element, ...children) {
  element.replaceChildren(...nodes(children));
}

/** Like `fill`, but leaves equal content alone, so that polling does not disturb focus or a selection. */
export function refresh(element, ...children) {
  const next = element.cloneNode();
  fill(next, children);
  if (!next.isEqualNode(element)) fill(element, [...next.childNodes]);
}

function nodes(children) {
  return children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);
}
