// What is written in and beside each vertex: its protocol's drawing, or else what the run has.

import { isAmount } from "./amounts.js";
import { valueText } from "./format.js";
import { DRAWN } from "./timeline.js";

const BOOKKEEPING = ["stage", "halted", "cycle", "action"];
// Attributes are offered under their own names, and none begins with a space.
const [OUTPUT, UID] = [" output", " uid"];
const LONGEST_NAME = 48;

export class Badges {
  constructor(timeline) {
    Object.assign(this, { timeline, data: timeline.data });
    const steps = [...new Set(this.data.states.text)].map((text) => this.data.texts[text]);
    this.changes = steps.map(({ changes }) => changes).filter(Boolean);
    this.drawings = steps.map(({ drawn }) => drawn).filter(Boolean);
    this.showsUids =
      this.data.told.includes("uid") &&
      this.data.vertices.some(({ uid, name }) => String(uid) !== name);
    this.error = this.drawings.find((drawn) => drawn.error)?.error;
  }

  /** What "Vertices show" offers, as values and texts, with the likeliest first. */
  choices() {
    const { outputs, told, text } = this.data;
    const fits = ([name, value]) => typeof value !== "object" && !BOOKKEEPING.includes(name);
    const names = [
      ...new Set(this.changes.flatMap((each) => Object.entries(each).filter(fits)).map(([n]) => n)),
    ];
    // An attribute that ends as the output shows the answer as it forms.
    const endsAsOutput = (name) =>
      this.timeline.histories.every(
        ({ states }, vertex) =>
          outputs[vertex] === null || states.at(-1)?.[name] === outputs[vertex],
      );
    const offered = [
      names.includes(text) ? text : this.drawings.some((drawn) => "text" in drawn) && DRAWN,
      outputs && names.find(endsAsOutput),
      outputs?.every((output) => output === null || typeof output !== "object") && OUTPUT,
      names.includes("label") && "label",
      ...names,
      outputs && OUTPUT,
      told.includes("uid") && UID,
      "halted",
    ].filter((choice) => typeof choice === "string");
    return [...new Set(offered)].map((choice) => [
      choice,
      choice.trim() || "the protocol's choice",
    ]);
  }

  value(vertex, state, shown) {
    const { data } = this;
    // The drawing has a member of an enumeration by its name, which the attribute may lack.
    const drawn = state[DRAWN]?.text;
    if (shown === DRAWN || (shown === data.text && typeof drawn === "string")) return drawn;
    if (shown === UID) return data.vertices[vertex].uid;
    if (shown === OUTPUT)
      return state === this.timeline.histories[vertex].states.at(-1) ? data.outputs[vertex] : null;
    const isScaled = isAmount(data, shown) && Number.isFinite(Number(state[shown] ?? "none"));
    return isScaled ? Number(state[shown]) / Number(data.scale) : state[shown];
  }

  /** A protocol with a drawing says for itself whether its root matters. */
  role(vertex, state) {
    const { roles } = this.data.vertices[vertex];
    const given = roles.find((role) => role !== "root") ?? (this.drawings.length ? null : roles[0]);
    return { given, drawn: state[DRAWN]?.role };
  }

  caption(vertex, state) {
    const { name, uid, input, lies } = this.data.vertices[vertex];
    const { told } = this.data;
    const facts = [
      lies && (state.twin ? "twins" : "liar"),
      this.showsUids && `uid ${uid}`,
      told.includes("input") && `input ${valueText(input).slice(0, LONGEST_NAME)}`,
      ...Object.values(this.role(vertex, state)).filter((role) => role !== name),
    ].filter(Boolean);
    const short = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}…` : name;
    return facts.length ? `${short} (${facts.map(valueText).join(", ")})` : short;
  }
}
