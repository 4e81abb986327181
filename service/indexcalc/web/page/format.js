// Creates elements, and formats numbers and times. All text goes in as text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function setText(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

export function button(label, pressed, action) {
  const node = element("button", "", label);
  node.setAttribute("aria-pressed", pressed);
  node.onclick = action;
  return node;
}

export const empty = (words) => element("p", "empty", words);

const formats = new Map();

export function fixed(value, decimals = 2, signDisplay = "auto") {
  if (value == null) return "–";
  const key = decimals + signDisplay;
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", options));
  return formats.get(key).format(value);
}

export const signed = (value, decimals = 2) => fixed(value, decimals, "exceptZero");
export const percent = (value) => (value == null ? "–" : `${signed(value)}%`);
export const direction = (value) => (value > 0 ? "up" : value < 0 ? "down" : "");
export const plural = (count, word) => `${fixed(count, 0)} ${word}${count === 1 ? "" : "s"}`;
export const utc = (ts) => `${ts.slice(0, 10)} ${ts.slice(11, 19)} UTC`;

export const compact = new Intl.NumberFormat("en-US", {
  notation: "compact",
  maximumSignificantDigits: 3,
  signDisplay: "exceptZero",
}).format;

const WEEKDAY = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", weekday: "short" });
export const dayAndTime = (ts) => `${WEEKDAY.format(Date.parse(ts))} ${ts.slice(11, 16)} UTC`;

export function timeIn(timeZone, ms, seconds = false) {
  const key = timeZone + seconds;
  if (!formats.has(key)) {
    formats.set(key, new Intl.DateTimeFormat("en-GB", { timeZone, timeStyle: seconds ? "medium" : "short" }));
  }
  return formats.get(key).format(ms);
}
