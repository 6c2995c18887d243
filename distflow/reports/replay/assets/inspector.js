// The chosen vertex: what it was given, its state, and its ports.

import { amountText, attributeText } from "./amounts.js";
import { byId, fillTable, toBigInt, valueText } from "./format.js";
import { DRAWN } from "./timeline.js";

// The flow protocols' lists by port. Length alone proves nothing, so other lists must be declared.
const FLOW_LISTS = [
  "residual",
  "neighbour_labels",
  "neighbour_layers",
  "leads_on",
  "offered",
  "is_child",
];

export class Inspector {
  constructor(timeline) {
    const { per_port: perPort, scale } = timeline.data;
    Object.assign(this, { timeline, data: timeline.data });
    this.perPort = new Set([...perPort, ...(scale === null ? [] : FLOW_LISTS)]);
  }

  draw(view) {
    const { selected } = view;
    const { round, state } = this.timeline.vertexAt(selected, view);
    const { data } = this;
    const isFailing = this.timeline.isAtFault(view.position) && selected === data.fault.vertices[0];
    this.#listVariables(isFailing ? data.fault : {});
    if (this.shown === state) return;
    this.shown = state;
    const vertex = data.vertices[selected];
    const given = [
      ["id in the input", vertex.id === vertex.name ? null : vertex.id],
      ["uid", vertex.uid],
      ["input", vertex.input],
      [
        "a protocol's own amounts are in units of",
        Number(data.scale) > 1 ? `1/${data.scale}` : null,
      ],
    ];
    const known = given.filter(([, value]) => value !== null);
    fillTable(
      byId("given"),
      null,
      known.map(([name, value]) => [name, valueText(value)]),
    );
    const isByPort = ([name, value]) =>
      this.perPort.has(name) && Array.isArray(value) && value.length === vertex.neighbours.length;
    // A pair of twins has the first one's state, with the second one's under `twin`.
    const { twin, talks_with: talksWith, ...first } = state;
    const copies = vertex.lies && twin ? [first, twin] : [state];
    const entries = Object.entries(Object.assign({}, ...copies.toReversed())).filter(
      ([name]) => name !== DRAWN,
    );
    const isPair = copies.length > 1;
    const rows = entries
      .filter((entry) => isPair || !isByPort(entry))
      .map(([name]) => [name, ...copies.map((copy) => attributeText(data, name, copy[name]))]);
    if (round) rows.unshift(["round", ...copies.map(() => String(round))]);
    fillTable(byId("state"), isPair ? ["", "twin 1", "twin 2"] : null, rows);
    const columns = this.#columns(
      vertex,
      isPair ? [["talks_with", talksWith]] : entries.filter(isByPort),
    );
    fillTable(
      byId("ports"),
      ["port", "to", ...columns.map(([name]) => name.replaceAll("_", " "))],
      vertex.neighbours.map((other, port) => [
        String(port),
        data.vertices[other].name,
        ...columns.map(([, texts]) => texts[port]),
      ]),
    );
  }

  /** The local variables of the function that failed. */
  #listVariables({ function: name, variables = {} }) {
    const rows = Object.entries(variables).map(([key, value]) => [key, valueText(value)]);
    byId("variables").hidden = !rows.length;
    if (rows.length) fillTable(byId("variables"), [`in ${name}, which failed`, ""], rows);
  }

  #columns({ capacity, infinite, weights }, lists) {
    const { data } = this;
    const columns = [];
    const finite = (amount, port) =>
      infinite.includes(port) ? "∞" : amountText(amount, data.scale);
    if (capacity.length) columns.push(["capacity", capacity.map(finite)]);
    for (const [name, values] of lists) {
      if (name === "residual" && capacity.length) {
        const flows = values.map((left, port) =>
          toBigInt(left) === null ? null : toBigInt(capacity[port]) - toBigInt(left),
        );
        columns.push([name, values.map(finite)]);
        columns.push(["flow out", flows.map((flow) => amountText(flow, data.scale))]);
      } else {
        columns.push([name, values.map((value) => attributeText(data, name, value))]);
      }
    }
    // Weights only repeat the capacities, unless the protocol or the caller asks for them.
    if (weights && (data.told.includes("weights") || data.settings.weight))
      columns.push(["weight", weights.map(valueText)]);
    return columns;
  }
}
