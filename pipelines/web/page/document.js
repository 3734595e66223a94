"use strict";
// Builds and updates the document. Everything from the service is set as text, never as HTML.

const byId = id => document.getElementById(id);

function make(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter(child => child || child === 0));
  return node;
}

function draw(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function number(value, digits) {
  if (value === null || value === undefined) return "–";
  digits ??= Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  const text = Math.abs(value).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return (value < 0 && /[1-9]/.test(text) ? "−" : "") + text;
}

const money = value => number(value, Math.abs(value) >= 1000 ? 0 : 2);

function having(node, attributes) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return node;
}

// Gives `parent` these children, but keeps each node that is the same, and with it any selection and focus.
function update(parent, ...children) {
  children = children.filter(Boolean).map(child => (child instanceof Node ? child : document.createTextNode(child)));
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (old.nodeName !== child.nodeName) old.replaceWith(child);
    else if (old.nodeType === Node.TEXT_NODE) old.data === child.data || (old.data = child.data);
    else if (!old.isEqualNode(child)) {
      for (const { name } of [...old.attributes]) if (!child.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of child.attributes) {
        if (name === "style") old.style.cssText = value;  // the page's policy allows no style attribute
        else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      }
      update(old, ...child.childNodes);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

// Shows a text, or hides the element if there is none.
function say(id, text, className) {
  const node = byId(id);
  node.hidden = !text;
  if (className !== undefined) node.className = className;
  update(node, text);
}

function table(heads, rows) {
  const cells = (row, tag) => row.map((cell, at) => (at ? make(tag, "", cell) : make("th", "", cell)));
  const body = make("tbody", "", ...rows.map(row => make("tr", "", ...cells(row, "td"))));
  const whole = make("table", "", make("thead", "", make("tr", "", ...cells(heads, "th"))), body);
  return having(make("div", "scroll", whole), { tabindex: 0 });
}
