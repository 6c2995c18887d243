// Colours, shapes and text. Names are only ever set as text, never as markup.

// Okabe and Ito's palette, which the colour-blind can tell apart.
const PALETTE = ["#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#8a63d2"];
// Five shapes and seven colours come round together only after 35 kinds.
const [CORNERS, GLYPHS] = [[0, 4, 3, 4.5, 3.5], "●◆▲■▼"];
const FAMILIAR = ["push", "label", "bfs", "control"];
const OVERHEAD = {
  ack: ["#b9c0c8", 0],
  sync: ["#79828d", 1],
  "resent copy": ["#a07840", 2],
  "duplicate copy": ["#8574b5", 4],
  "link receipt": ["#cbbfa8", 3],
};

export const byId = (id) => document.getElementById(id);

export const isOverhead = (kind) => Object.hasOwn(OVERHEAD, kind);

/** A colour for each kind, and a number of corners so that colour is not the only cue. */
export function looksOf(kinds) {
  let next = 0;
  const nextFree = () => {
    while (kinds.includes(FAMILIAR[next])) next++;
    return next++;
  };
  return kinds.map((kind) => {
    const at = FAMILIAR.includes(kind) || isOverhead(kind) ? FAMILIAR.indexOf(kind) : nextFree();
    const [colour, shape] = isOverhead(kind) ? OVERHEAD[kind] : [PALETTE[at % 7], at % 5];
    return { colour, corners: CORNERS[shape], glyph: GLYPHS[shape] };
  });
}

// A trace has infinity as text, and the ports that lead to no neighbour as their numbers.
const NAMES = new Map([
  ["inf", "∞"],
  ["9223372036854775805", "CLIENT"],
  ["9223372036854775806", "SELF"],
]);

export function valueText(value) {
  if (NAMES.has(value)) return NAMES.get(value);
  if (Array.isArray(value)) return `[${value.map(valueText).join(", ")}]`;
  if (value === undefined || value === null) return "none";
  if (typeof value !== "object") return String(value);
  const entries = Object.entries(value).map((entry) => entry.map(valueText).join(": "));
  return `{${entries.join(", ")}}`;
}

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const ROUGH = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
const DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 5 });

// The English "B" for billion would be read as bytes.
const inSiUnits = (text) => text.replace("B", "G").replace("K", "k");

/** For a picture, where room is short. The tables have every digit. */
export function shortNumber(number) {
  const size = Math.abs(number);
  if (size >= 1e15) return Number.isFinite(size) ? number.toExponential(2) : ">1e308";
  return inSiUnits((size >= 1e5 ? COMPACT : DIGITS).format(number));
}

export const toBigInt = (value) => (/^-?\d+$/.test(value) ? BigInt(value) : null);

const LONGEST_WORD = 12;

/** What fits inside a vertex, which widens for a word. Whatever is left out is marked. */
export function badgeText(value) {
  if (typeof value === "boolean" || value === undefined || value === null) return value ? "✓" : "";
  const text = valueText(value);
  if (text.length <= 4) return text;
  if (Number.isFinite(Number(text))) return `≈${inSiUnits(ROUGH.format(Number(text)))}`;
  return text.length <= LONGEST_WORD ? text : `${text.slice(0, LONGEST_WORD - 1)}…`;
}

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Writing only what changed keeps the browser from laying the page out again in every frame. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function fillTable(table, header, rows) {
  const line = (tag, cells) => {
    const row = element("tr");
    for (const cell of cells) row.appendChild(element(tag)).append(cell);
    return row;
  };
  table.replaceChildren(...(header ? [line("th", header)] : []), ...rows.map((r) => line("td", r)));
}

export function buttonFor(text, action) {
  const button = Object.assign(element("button", text, "link"), { type: "button" });
  button.addEventListener("click", action);
  return button;
}

export function fillSelect(select, options) {
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
}
