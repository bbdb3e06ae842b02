// Making elements. Strings only ever become text nodes, so that no name from a switch can be markup.

const SHORT_NAME = 10; // characters
const KEPT_END = 7;

const focusedKeys = new WeakMap(); // for each parent, the key of the element that last had the focus

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A name that gives way in its middle where there is no room, since its end tells it from others. IPv4 stays whole. */
export function clipped(name) {
  const letters = [...name];
  if (letters.length <= SHORT_NAME || /^[\d.]+$/.test(name)) return html("span", {}, name);
  const end = letters.splice(-KEPT_END).join("");
  return html("span", { class: "clipped" }, html("span", {}, letters.join("")), html("span", {}, end));
}

/** Children for an IPv6 address, which may wrap after each colon. */
export const breakable = (text) => text.split(/(?<=:)/).flatMap((piece) => [piece, html("wbr")]);

/** Touches only what differs, so that an unchanged map is not painted again. */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

/** Sets an element's text, and hides it if there is none. */
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
  element.toggleAttribute("hidden", !text);
}

/**
 * Makes a parent's children like these, leaving out the false ones. It changes only what differs, so that a refresh takes
 * away no selected text. The focus follows its element's `data-key`, and waits on the parent while that is gone.
 */
export function show(parent, children) {
  const focused = document.activeElement;
  const hasFocus = parent.contains(focused);
  if (hasFocus && focused !== parent) focusedKeys.set(parent, focused.dataset.key);
  if (!hasFocus) focusedKeys.delete(parent);
  updateChildren(parent, children.filter(Boolean));
  const key = focusedKeys.get(parent);
  if (key) (parent.querySelector(`[data-key="${CSS.escape(key)}"]`) ?? parent).focus({ preventScroll: true });
}

/** The names whose values are true, as a class attribute. */
export const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

function updateChildren(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) update(old, child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function update(old, wanted) {
  if (old.nodeName !== wanted.nodeName || old.nodeType !== Node.ELEMENT_NODE) return old.replaceWith(wanted);
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  set(old, Object.fromEntries([...wanted.attributes].map(({ name, value }) => [name, value])));
  updateChildren(old, [...wanted.childNodes]);
}

function fill(element, attributes, children) {
  set(element, attributes);
  element.append(...children.filter(Boolean));
  return element;
}
