// Vertices hold amounts as whole numbers of 1/scale. A reader wants them in the input's units.

import { shortNumber, toBigInt, valueText } from "./format.js";

const MOST_DECIMALS = 40;
// Every flow protocol shares these. Its drawing may name more.
const AMOUNTS = ["excess", "residual", "push"];
const LONGEST_LABEL = 16;

const commonFactor = (a, b) => (b ? commonFactor(b, a % b) : a);

/** Exact: a decimal where there is one, or else a fraction. Round millions are kept short. */
export function amountText(value, scale) {
  const [whole, unit] = [toBigInt(value), toBigInt(scale)];
  if (whole === null || unit === null) return valueText(value);
  if (whole < 0n) return `−${amountText(-whole, scale)}`;
  if (whole % unit === 0n) {
    const digits = String(whole / unit);
    const isRound = digits.length > 6 && digits.length < 16 && /^\d{4}0+$/.test(digits);
    return isRound ? shortNumber(Number(digits)) : digits;
  }
  for (let places = 1; places <= MOST_DECIMALS; places++) {
    const shifted = whole * 10n ** BigInt(places);
    if (shifted % unit === 0n) {
      const digits = String(shifted / unit).padStart(places + 1, "0");
      return `${digits.slice(0, -places)}.${digits.slice(-places)}`;
    }
  }
  const factor = commonFactor(whole, unit);
  return `${whole / factor}/${unit / factor}`;
}

export const isAmount = ({ scale, amounts }, name) =>
  scale !== null && (AMOUNTS.includes(name) || amounts.includes(name));

export const attributeText = (data, name, value) =>
  isAmount(data, name) ? amountText(value, data.scale) : valueText(value);

export const callText = (kind, values) => `${kind}(${values.map(valueText).join(", ")})`;

function wordsFor({ words }, kind, values) {
  const place = typeof values[0] === "boolean" ? Number(values[0]) : values[0];
  const template = Object.hasOwn(words, kind) ? words[kind][place] : null;
  if (typeof template !== "string") return null;
  // A clause about a value that is missing is left out.
  const clauses = template.split(", ").filter((clause) => {
    const places = [...clause.matchAll(/\{(\d+)\}/g)];
    return places.every(([, place]) => (values[place] ?? null) !== null);
  });
  return (clauses.join(", ") || template).replace(/\{(\d+)\}/g, (_, at) => valueText(values[at]));
}

/** A message as a call, such as push(0.3). A copy or a receipt says what it is of. */
export function messageText(data, { own, kind, about, values, isReceipt, isPayload }) {
  const words = isPayload && wordsFor(data, kind, values);
  const scaled = values.map((value, at) => (at ? value : attributeText(data, kind, value)));
  let text = callText(kind, isPayload ? (words ? [words] : scaled) : [about, ...values]);
  if (isReceipt) text = `a link receipt for ${isPayload ? kind : text}`;
  return own === kind || own === "link receipt" ? text : `a ${own} of ${text}`;
}

/** What is written beside a message on the map. */
export function messageLabel(data, { kind, values }) {
  const short = (value, at) => {
    if (Array.isArray(value)) return `[${value.map((item) => short(item, 1)).join(" ")}]`;
    if (valueText(value) === "" || !Number.isFinite(Number(valueText(value))))
      return valueText(value);
    const number = Number(value) / (!at && isAmount(data, kind) ? Number(data.scale) : 1);
    return shortNumber(Math.abs(number) < 1 ? Number(number.toPrecision(2)) : number);
  };
  const text = wordsFor(data, kind, values)?.split(":")[0] ?? values.map(short).join(", ");
  // Half a number would read as another number.
  return text.length > LONGEST_LABEL
    ? `${text.slice(0, LONGEST_LABEL).replace(/[^ ]*$/, "")}…`
    : text;
}
