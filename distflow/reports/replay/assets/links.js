// What lies under the vertices: clusters, links with their flow, and messages on their way.

import { messageLabel } from "./amounts.js";
import { along, drawCross, drawLine, drawMark, drawText, ink, tint } from "./canvas.js";
import { isOverhead, shortNumber, toBigInt, valueText } from "./format.js";
import { DRAWN } from "./timeline.js";

const MOST_LABELLED_LINKS = 30;
const MOST_LABELLED_MESSAGES = 30;
const MOST_AVOIDED_LINKS = 200;
const SHARES = [0.45, 0.55, 0.35, 0.65, 0.27, 0.73];
// Links mostly cross near their middles.
const WEIGHT_SHARES = [...SHARES.slice(2), ...SHARES.slice(0, 2)];

function drawArrowhead(pen, from, to, size, radius, colour) {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  // Not at the very end, where a vertex's name could cover it.
  const tip = along(from, to, Math.max(0.65, 1 - (1.5 * size) / (Math.hypot(dx, dy) || 1)));
  drawMark(pen, tip, radius, 3, colour, Math.atan2(dy, dx));
}

export class Links {
  constructor(timeline, looks) {
    const { vertices, treeLinks } = timeline.data;
    Object.assign(this, { timeline, looks, data: timeline.data });
    this.links = vertices.flatMap((vertex, u) =>
      vertex.neighbours
        .map((v, port) => [
          { u, v, port },
          { u: v, v: u, port: vertices[v].neighbours.indexOf(u) },
        ])
        .filter(([end]) => end.u < end.v),
    );
    // Parents come first, so a child can take its parent's cluster.
    this.clusters = vertices.map((_, vertex) => vertex);
    for (const [child, parent] of treeLinks) this.clusters[child] = this.clusters[parent];
    this.sinkSide = timeline.data.sinkSide ?? new Set();
    // Each cluster takes the first hue that no adjacent cluster has.
    this.hues = new Map();
    for (const root of new Set(this.clusters)) {
      const members = vertices.filter((_, vertex) => this.clusters[vertex] === root);
      const beside = members.flatMap(({ neighbours }) => neighbours);
      const taken = new Set(beside.map((vertex) => this.hues.get(this.clusters[vertex])));
      let hue = 0;
      while (taken.has(hue)) hue++;
      this.hues.set(root, hue);
    }
  }

  drawClusters(pen, points, size) {
    const pale = (v) => tint(`hsl(${40 + 137.5 * this.hues.get(this.clusters[v])} 75% 48%)`, 27);
    for (const [u, v] of this.data.treeLinks)
      drawLine(pen, points[u], points[v], pale(u), 0.5 * size);
    points.forEach((point, vertex) => {
      drawMark(
        pen,
        point,
        size * (this.clusters[vertex] === vertex ? 1.05 : 0.72),
        0,
        pale(vertex),
      );
    });
  }

  /** Beside the link and after its flow, which would hide anything on it or under it. */
  drawPreferred(pen, points, size) {
    for (const [u, v] of this.data.preferredLinks) {
      for (const aside of [-0.15 * size - 1, 0.15 * size + 1]) {
        const [from, to] = [0, 1].map((share) => along(points[u], points[v], share, aside));
        drawLine(pen, from, to, ink.preferred, 2, [2, 3]);
      }
    }
  }

  /** The links at the ports that the protocol's drawing marks. */
  drawMarked(pen, points, size, states) {
    const marks = ({ u, port }) => [states[u][DRAWN]?.ports].flat().includes(port);
    for (const ends of this.links) {
      const marking = ends.filter(marks);
      if (!marking.length) continue;
      const [from, to] = [points[marking[0].u], points[marking[0].v]];
      drawLine(pen, from, to, ink.marked, 0.2 * size);
      if (marking.length === 1) drawArrowhead(pen, from, to, 0.7 * size, 0.26 * size, ink.marked);
    }
  }

  /** Draw the links that are down, and return the text and places of each one's label. */
  drawOutages(pen, points, size, time) {
    if (!this.data.outages.length) return [];
    return this.links.flatMap((ends) => {
      const down = ends.filter(({ u, v }) => this.timeline.isDown(u, v, time));
      if (!down.length) return [];
      const [from, to] = [points[down[0].u], points[down[0].v]];
      drawLine(pen, from, to, ink.paper, 0.16 * size);
      drawLine(pen, from, to, ink.alarm, 2, [3, 5]);
      if (down.length === 1) drawArrowhead(pen, from, to, size, 0.16 * size, ink.alarm);
      const text = down.length === 1 ? `down to ${this.data.vertices[down[0].v].name}` : "down";
      return [{ text, spots: WEIGHT_SHARES.map((share) => along(from, to, share)) }];
    });
  }

  /** The text and places of a label on each link of a pair of twins, for the one that it reaches. */
  twinLabels(points, states) {
    return this.data.vertices.flatMap(({ lies, neighbours }, u) =>
      ((lies && states[u].twin && states[u].talks_with) || []).map((twin, port) => ({
        text: twin ?? "no twin",
        spots: [0.3, 0.4, 0.2, 0.5].map((share) =>
          along(points[u], points[neighbours[port]], share),
        ),
      })),
    );
  }

  /** Returns the arcs that have a label. */
  drawFlows(pen, points, size, { states, sourceSide }) {
    const arcs = this.links.map((ends) => this.#arc(ends, states));
    const faint = this.links.length > 3 * points.length;
    for (const arc of arcs.sort((one, other) => (one.flow > 0) - (other.flow > 0))) {
      const [from, to] = [points[arc.u], points[arc.v]];
      const inCut = arc.flow > 0 && arc.isFull && sourceSide[arc.u] && !sourceSide[arc.v];
      arc.inCut = inCut || this.#isBottleneck(arc);
      const colour = inCut ? ink.cut : arc.flow > 0 ? ink.flow : ink.link;
      const share =
        arc.flow > 0 ? 0.05 + 0.08 * (arc.isFull ? 1 : arc.flow / arc.capacity || 0) : 0.035;
      const width = Math.max(0.8, size * share * (faint && arc.unit ? 0.4 : 1));
      drawLine(pen, from, to, colour, width, inCut ? [0.3 * size, 0.12 * size] : []);
      if (arc.flow > 0 || arc.isOneWay) {
        const head = Math.max((faint ? 0.08 : 0.13) * size, 1.5 * width);
        drawArrowhead(pen, from, to, size, head, colour);
      }
    }
    return this.data.scale !== null || this.data.told.includes("weights") ? arcs : [];
  }

  /** The cut is always labelled. Of many other links, only the chosen vertex's are, if they fit. */
  labelFlows(labels, points, allArcs, selected, ofCut) {
    const isChosen = (arc) => arc.u === selected || arc.v === selected;
    const arcs = allArcs.filter(({ u, v }) => labels.isNear(along(points[u], points[v], 0.5)));
    const wanted = arcs.filter((arc) =>
      ofCut ? arc.inCut : !arc.inCut && (arcs.length <= MOST_LABELLED_LINKS || isChosen(arc)),
    );
    const avoided = arcs.length <= MOST_AVOIDED_LINKS ? arcs : [];
    for (const arc of wanted.reverse()) {
      const text = arc.weight ?? this.#flowText(arc);
      const spots = (arc.weight ? WEIGHT_SHARES : SHARES).map((share) =>
        along(points[arc.u], points[arc.v], share),
      );
      const point = labels.place(text, spots, {
        lines: avoided.filter((other) => other !== arc).map(({ u, v }) => [points[u], points[v]]),
        anchor: arcs.length <= MOST_LABELLED_LINKS || (ofCut && avoided.length) ? spots[0] : null,
      });
      const colour = ofCut ? ink["cut-text"] : arc.flow > 0 || arc.weight ? ink.text : ink.quiet;
      if (point) drawText(labels.pen, text, point, colour);
    }
  }

  /** An idle link with a different capacity each way has both, unless one way crosses the cut. */
  #flowText(arc) {
    const capacityOf = ({ isInfinite, capacity }) => (isInfinite ? "∞" : shortNumber(capacity));
    const { flow, reverse, isOneWay, inCut } = arc;
    if (flow > 0 || isOneWay || inCut || capacityOf(arc) === capacityOf(reverse))
      return `${shortNumber(Math.max(0, flow))}/${capacityOf(arc)}`;
    const towards = (each) => `0/${capacityOf(each)} to ${this.data.vertices[each.v].name}`;
    return [arc, reverse].map(towards).join(", ");
  }

  /** Returns the text, places and colour of each message's values, if they are few enough. */
  drawMessages(pen, points, size, view) {
    const { messages, kinds } = this.data;
    const shown = [...this.timeline.inFlight(view)].filter(
      (index) => !view.hiddenKinds.has(messages.kind[index]),
    );
    // Acks and signals are drawn first, so that they hide no payload.
    shown.sort((a, b) => isOverhead(kinds[messages.kind[b]]) - isOverhead(kinds[messages.kind[a]]));
    const labelled = [];
    const drawnAt = new Map();
    for (const index of shown) {
      const [kind, sent] = [messages.kind[index], messages.sent[index]];
      const [from, to] = [points[messages.from[index]], points[messages.to[index]]];
      // A message keeps clear of both vertices, or it would be hidden just when it is sent.
      const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
      const margin = Math.min(0.4, (0.8 * size) / length);
      const progress = view.round ? 0.2 : (view.time - sent) / (messages.arrives[index] - sent);
      const radius = size * (isOverhead(kinds[kind]) ? 0.08 : 0.17) + 1;
      // Messages that travel together are drawn in file, towards the middle of their link.
      const place = [from, to, progress, radius].join();
      const ahead = drawnAt.get(place) ?? 0;
      drawnAt.set(place, ahead + 1);
      const gap = Math.min((3 * radius) / length, 0.2) * (progress < 0.5 ? 1 : -1);
      const share = Math.max(0, Math.min(margin + (1 - 2 * margin) * progress + gap * ahead, 1));
      const point = along(from, to, share, 0.18 * size);
      drawMark(pen, point, radius, this.looks[kind].corners, this.looks[kind].colour);
      if (this.timeline.lost.has(index)) drawCross(pen, point, radius + 3);
      const message = this.timeline.message(index);
      if (message.isPayload && message.values.length) {
        const spots = [0.6, 0.9, 1.3].map((far) => along(from, to, share, far * size));
        labelled.push({ message, spots, colour: this.looks[kind].colour });
      }
    }
    if (labelled.length > MOST_LABELLED_MESSAGES) return [];
    return labelled.map((each) => ({ ...each, text: messageLabel(this.data, each.message) }));
  }

  /** Whether an arc crosses the cut that the run ends with. */
  #isBottleneck({ u, v, capacity }) {
    return (
      capacity > 0 &&
      this.sinkSide.has(u) !== this.sinkSide.has(v) &&
      (this.sinkSide.has(v) || this.#hasCapacity(v, u))
    );
  }

  #hasCapacity(u, v) {
    const { capacity, neighbours } = this.data.vertices[u];
    return Number(capacity[neighbours.indexOf(v)]) > 0;
  }

  /** Without a flow, a link has a direction and weights if the vertices are told of them. */
  #plainArc(ends) {
    const { vertices, told } = this.data;
    const isDirected = told.includes("direction");
    const arcs = ends.filter(({ u, port }) => vertices[u].outgoing?.includes(port) ?? true);
    const weights = arcs.map(({ u, port }) => {
      const weight = ((isDirected && vertices[u].weights_out) || vertices[u].weights)?.[port];
      return Number.isFinite(Number(weight)) ? shortNumber(Number(weight)) : valueText(weight);
    });
    const [first = ends[0], second] = arcs;
    const towards = ({ v }, at) => `${weights[at]} to ${vertices[v].name}`;
    const weight = second && weights[0] !== weights[1] ? arcs.map(towards).join(", ") : weights[0];
    return { ...first, flow: 0, weight: weight ?? "", isOneWay: isDirected && !second };
  }

  /**
   * The direction of a link that has flow, as its sender knows it. An idle link takes a direction
   * that has capacity, and of two the one that crosses the final cut.
   */
  #arc(ends, states) {
    if (this.data.scale === null) return this.#plainArc(ends);
    const scale = Number(this.data.scale);
    const [one, other] = ends.map(({ u, v, port }) => {
      const vertex = this.data.vertices[u];
      // Doubles would lose a small flow on a large capacity.
      const full = toBigInt(vertex.capacity[port]) ?? 0n;
      const left = toBigInt(states[u].residual?.[port]) ?? full;
      const [flow, capacity] = [full - left, full].map((amount) => Number(amount) / scale);
      return {
        u,
        v,
        flow,
        capacity,
        isFull: left <= 0n,
        isInfinite: vertex.infinite.includes(port),
      };
    });
    const backCrossesCut =
      other.capacity > 0 && this.sinkSide.has(one.u) && !this.sinkSide.has(one.v);
    const hasFlow = one.flow > 0 || other.flow > 0;
    const forward = hasFlow ? one.flow >= other.flow : one.capacity > 0 && !backCrossesCut;
    const [arc, reverse] = forward ? [one, other] : [other, one];
    return {
      ...arc,
      reverse,
      isOneWay: !one.capacity !== !other.capacity,
      unit: arc.capacity * scale === 1,
    };
  }
}
