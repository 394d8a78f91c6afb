// Builds elements. A string only ever becomes a text node or an attribute's value, so users' text stays text.

const SVG_TAGS = new Set(["svg", "g", "path", "polygon", "circle", "text", "title"]);
// Control characters, and those that reverse the direction of whatever follows them.
const INVISIBLE = /[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

function visible(text) {
  return String(text).replace(INVISIBLE, (character) => {
    const code = character.charCodeAt(0);
    return code < 256 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u${code.toString(16)}`;
  });
}

// h("p.note", {title: "y"}, "x") is <p class="note" title="y">x</p>. The attributes may be left out.
function h(selector, ...content) {
  const [name, ...classes] = selector.split(".").filter(Boolean);
  const element = SVG_TAGS.has(name)
    ? document.createElementNS("http://www.w3.org/2000/svg", name)
    : document.createElement(name);
  element.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    // The page's security policy forbids the attribute, but not the property.
    if (key === "style") element.style.cssText = value;
    else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...nodesOf(content));
  return element;
}

function nodesOf(content) {
  return content
    .flat(Infinity)
    .filter((part) => part != null && part !== false && part !== "")
    .map((part) => (part instanceof Node ? part : new Text(visible(part))));
}

// Gives `parent` new content by changing only what differs, so that focus, a selection and a click under way survive.
// Elements are matched by data-key, or else by their order. The inside of one with data-kept is left alone.
function patch(parent, ...content) {
  const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const spare = new Map();
  for (const node of parent.childNodes) spare.get(keyOf(node))?.push(node) ?? spare.set(keyOf(node), [node]);
  const wanted = nodesOf(content).map((node) => {
    const old = spare.get(keyOf(node))?.shift();
    if (old) assimilate(old, node);
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  const focused = document.activeElement;
  wanted.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function assimilate(old, model) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== model.data) old.data = model.data;
  } else if (!("kept" in old.dataset)) {
    for (const name of old.getAttributeNames()) if (!model.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of model.attributes) {
      if (old.getAttribute(name) === value) continue;
      if (name === "style") old.style.cssText = value;
      else old.setAttribute(name, value);
    }
    patch(old, [...model.childNodes]);
  }
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const greatest = (values, least = 0) => values.reduce((most, value) => (value > most ? value : most), least);
const percent = (share) => `${(100 * share).toFixed(2)}%`;
