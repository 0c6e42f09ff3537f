// Building and updating the page. Users' text only ever becomes text nodes.

/** @typedef {Node | string | false | 0 | null | undefined} Child */

/** @type {WeakMap<Node, Record<string, any>>} */
const propertiesOf = new WeakMap();

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, any>} properties Those with a hyphen are attributes.
 * @param {Child[]} children
 */
export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  node.append(...nodesOf(children));
  assign(node, properties);
  return node;
}

/** @param {string} label @param {() => void} onclick @param {Record<string, any>} more */
export const button = (label, onclick, more = {}) => element("button", { type: "button", onclick, ...more }, label);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Make a box show these children, reusing the nodes that are there, so that focus, scrolling and typing survive.
 * @param {Node} box
 * @param {Child[]} children
 */
export function show(box, ...children) {
  const wanted = nodesOf(children);
  wanted.forEach((node, index) => {
    const old = box.childNodes[index];
    const properties = propertiesOf.get(node);
    if (!old) box.appendChild(node);
    else if (old instanceof Text && node instanceof Text) old.data = node.data;
    else if (properties && old instanceof HTMLElement && shapeOf(old) === shapeOf(node)) {
      show(old, ...node.childNodes);
      assign(old, properties);
    } else if (!old.isEqualNode(node)) box.replaceChild(node, old);
  });
  while (box.childNodes[wanted.length]) box.childNodes[wanted.length].remove();
}

/** @param {Node} node */
function shapeOf(node) {
  const properties = propertiesOf.get(node) ?? {};
  return [node.nodeName, properties.id, ...Object.keys(properties)].join();
}

/** @param {Child[]} children */
const nodesOf = (children) => children.flatMap((child) => (!child ? [] : child instanceof Node ? child : new Text(child)));

/** @param {HTMLElement} node @param {Record<string, any>} properties */
function assign(node, properties) {
  const before = propertiesOf.get(node);
  for (const [name, value] of Object.entries(properties)) {
    const isBeingTyped = name === "value" && node instanceof HTMLInputElement && node === document.activeElement;
    if (name.includes("-")) node.setAttribute(name, value);
    else if (name === "style") Object.assign(node.style, value);
    else if (!isBeingTyped || before?.value !== value) Object.assign(node, { [name]: value });
  }
  propertiesOf.set(node, properties);
}

/**
 * A labelled text box. If the server refuses what was typed, the old value returns.
 * @param {string} id @param {string} label @param {unknown} value @param {unknown} usual
 * @param {(text: string) => unknown} onText
 */
export function textField(id, label, value, usual, onText) {
  const text = String(value ?? "");
  /** @param {{ target: HTMLInputElement }} event */
  const onchange = async ({ target }) => {
    if ((await onText(target.value.trim())) === false) target.value = text;
  };
  const input = element("input", { id, value: text, placeholder: String(usual ?? ""), autocomplete: "off", onchange });
  return element("label", {}, element("span", {}, label), input);
}

/** Each is a value and its title, or one word for both. @typedef {(string | unknown[])[]} Choices */

/** @param {Choices} choices */
const optionsOf = (choices) => choices.map((each) => [each].flat()).map(([value, title = value]) => element("option", { value }, String(title)));

/** @param {string} id @param {Choices} choices @param {unknown} value @param {(value: string) => unknown} onChoice */
export function choiceOf(id, choices, value, onChoice, more = {}) {
  /** @param {{ target: HTMLSelectElement }} event */
  const onchange = ({ target }) => onChoice(target.value);
  return element("select", { id, value: String(value ?? ""), onchange, ...more }, ...optionsOf(choices));
}

/** @param {string} id @param {string} label @param {Choices} choices @param {unknown} value @param {(value: string) => unknown} onChoice */
export function choiceField(id, label, choices, value, onChoice) {
  const select = choiceOf(id, choices, value, onChoice);
  const isWide = [...select.options].some((option) => option.text.length > 18);
  return element("label", { className: isWide ? "wide" : "" }, element("span", {}, label), select);
}

/** A labelled box or list whose value waits for its form to be sent. @param {string} name @param {string} label @param {unknown} value @param {Choices} [choices] */
export function formField(name, label, value, choices, more = {}) {
  const properties = { name, value: String(value ?? ""), autocomplete: "off", ...more };
  const input = choices ? element("select", properties, ...optionsOf(choices)) : element("input", properties);
  return element("label", {}, element("span", {}, label), input);
}

/** The folds that are open, which stay so when their tab is shown again. */
const opened = new Set();

/** @param {string} id @param {string} title @param {Child[]} children */
export function fold(id, title, ...children) {
  /** @param {{ currentTarget: HTMLElement, preventDefault: () => void }} event */
  const onclick = (event) => {
    const details = /** @type {HTMLDetailsElement} */ (event.currentTarget.parentElement);
    event.preventDefault(); // "toggle" comes later, and the page may be drawn again before it
    details.open = !details.open;
    opened[details.open ? "add" : "delete"](id);
  };
  return element("details", { id: `fold-${id}`, open: opened.has(id) }, element("summary", { onclick }, title), element("div", { className: "form" }, ...children));
}
