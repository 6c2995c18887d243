// The network view. Vertices are buttons over a canvas, so they can be clicked and focused.

import { callText } from "./amounts.js";
import { clearCanvas, drawLine, drawText, ink, rem } from "./canvas.js";
import { badgeText, byId, element, setText, shortNumber, valueText } from "./format.js";
import { Labels } from "./labels.js";
import { Links } from "./links.js";
import { clearOfLinks } from "./placing.js";
import { isUnderWay } from "./timeline.js";

const MOST_NAMED_VERTICES = 70;

const inPixels = (units, { left, top, right, bottom }) =>
  units.map(([x, y]) => [left + x * (right - left), top + y * (bottom - top)]);

/** The size of a vertex's text, as a share of the size of a short one. */
const fontShare = (badge) =>
  Math.min(1, Math.max(2.5 / (badge.length || 1), badge[0] === "≈" ? 0 : 0.62));

/** A vertex is round, unless it has to hold a word. */
function widthFor(pen, badge, size) {
  if (badge.length <= 4 || badge[0] === "≈") return size;
  const inEms = pen.measureText(badge).width / Number.parseFloat(pen.font);
  // The style sheet's font for a vertex is 0.48 of its size, and bold.
  return Math.max(size, size * (0.4 + 0.48 * 1.16 * fontShare(badge) * inEms));
}

export class NetworkView {
  constructor(timeline, looks, badges, zoom, onSelect) {
    const { vertices, points } = timeline.data;
    Object.assign(this, { timeline, badges, zoom, data: timeline.data });
    this.links = new Links(timeline, looks);
    this.buttons = vertices.map(({ name }, at) => {
      const button = element("button", "", "vertex");
      button.append(...["value", "name", "excess"].map((part) => element("span", "", part)));
      button.title = name;
      button.addEventListener("click", () => onSelect(at));
      return button;
    });
    byId("stage").append(...this.buttons);
    this.suspects = new Set(this.data.fault?.vertices);
    // By height, every vertex has a column of its own, in the map's order from left to right.
    const ranked = points.map((_, vertex) => vertex).sort((u, v) => points[u][0] - points[v][0]);
    this.columns = points.map((_, vertex) => (ranked.indexOf(vertex) + 0.5) / ranked.length);
  }

  draw(view) {
    const { pen, width, height } = clearCanvas(byId("network"));
    const { vertices, scale } = this.data;
    const states = vertices.map((_, vertex) => this.timeline.vertexAt(vertex, view).state);
    const values = states.map((state, vertex) => this.badges.value(vertex, state, view.shown));
    const room = 0.27 * Math.sqrt((width * height) / vertices.length);
    const column = view.layout === "height" ? (1.3 * width) / vertices.length : Infinity;
    const sizeAt = (factor) => Math.max(12, Math.min(2.7 * rem(), factor * Math.min(room, column)));
    const [size, wholeSize] = [sizeAt(this.zoom.factor), sizeAt(1)];
    const margin = Math.max(0.5 * wholeSize + 9, Math.min(4.5 * rem(), 0.06 * width));
    const labels = new Labels(pen, width, height);
    const box = {
      left: view.layout === "height" ? 4.5 * rem() : margin,
      top: 0.6 * wholeSize + rem(),
      right: width - margin,
      bottom: height - 0.6 * wholeSize - 1.3 * rem(),
    };
    if (view.layout === "height")
      labels.reserve({ x: 0, y: height / 2, across: 1.1 * box.left, down: height });
    const onTheWholeMap =
      view.layout === "height"
        ? inPixels(this.#byHeight(pen, box, values), box)
        : this.#map(box, wholeSize);
    const badges = values.map((value, vertex) => {
      const { twin } = states[vertex];
      const isPair = vertices[vertex].lies && twin && Object.hasOwn(twin, view.shown);
      return (isPair ? [value, twin[view.shown]] : [value])
        .map((each) => badgeText(each) || (isPair ? "–" : ""))
        .join("|");
    });
    const widths = badges.map((badge) => widthFor(pen, badge, size));
    const points = onTheWholeMap.map(([x, y], vertex) => {
      const half = widthFor(pen, badges[vertex], wholeSize) / 2 + 4;
      return this.zoom.of([Math.max(half, Math.min(x, width - half)), y]);
    });
    this.points = points;
    const sourceSide = states.map((state, vertex) =>
      this.#isSourceSide(state, vertex, view.position),
    );

    if (view.showClusters) this.links.drawClusters(pen, points, size);
    this.links.drawMarked(pen, points, size, states);
    const arcs = this.links.drawFlows(pen, points, size, { states, sourceSide });
    if (view.showClusters) this.links.drawPreferred(pen, points, size);
    const notices = [
      ...this.links.drawOutages(pen, points, size, view.time),
      ...this.links.twinLabels(points, states),
    ];
    const messages = this.links.drawMessages(pen, points, size, view);
    byId("stage").style.setProperty("--size", `${size}px`);
    this.buttons.forEach((button, vertex) => {
      const { excess } = states[vertex];
      // The source's excess is unlimited, so its figure would mean nothing.
      const hasExcess =
        scale !== null && Number(excess) && !vertices[vertex].roles.includes("source");
      const badge = badges[vertex];
      const { given, drawn } = this.badges.role(vertex, states[vertex]);
      setText(button.children[1], this.badges.caption(vertex, states[vertex]));
      button.classList.toggle("terminal", Boolean(given) || drawn === "root");
      button.dataset.role = String(drawn ?? "").toLowerCase();
      setText(button.firstChild, badge);
      button.firstChild.style.fontSize = `${fontShare(badge)}em`;
      button.style.setProperty("--width", `${widths[vertex]}px`);
      setText(button.lastChild, hasExcess ? `+${shortNumber(Number(excess) / Number(scale))}` : "");
      button.classList.toggle("source-side", sourceSide[vertex]);
      button.classList.toggle("crashed", this.timeline.isCrashed(vertex, view.position));
      button.classList.toggle("liar", vertices[vertex].lies);
      button.classList.toggle("selected", vertex === view.selected);
      const isSuspect = this.suspects.has(vertex) && this.timeline.isAtFault(view.position);
      button.classList.toggle("at-fault", isSuspect);
      const [x, y] = points[vertex];
      button.style.transform = `translate(${x}px, ${y}px)`;
      if (labels.isNear([x, y], size))
        labels.reserveVertex({ x, y, across: widths[vertex], down: size });
    });

    // What matters most is placed first, and so gets the best room.
    const isKey = (vertex) =>
      vertex === view.selected || this.buttons[vertex].matches(".terminal, [data-role=leader]");
    const inView = points.filter((point) => this.zoom.isInView(point)).length;
    const tags = { labels, points, size, widths, few: inView <= MOST_NAMED_VERTICES };
    const everyone = [...vertices.keys()];
    const tagExcesses = () => {
      for (const vertex of everyone) this.#placeTag(tags, vertex, "excess", tags.few);
    };
    for (const vertex of everyone.filter(isKey)) this.#placeTag(tags, vertex, "name", true);
    for (const { text, spots } of notices) {
      const point = labels.place(text, spots);
      if (point) drawText(pen, text, point, ink.alarm);
    }
    if (!tags.few) tagExcesses();
    this.links.labelFlows(labels, points, arcs, view.selected, true);
    for (const vertex of everyone) if (!isKey(vertex)) this.#placeTag(tags, vertex, "name", false);
    if (tags.few) tagExcesses();
    this.links.labelFlows(labels, points, arcs, view.selected, false);
    for (const [vertex, text] of this.#ownAffairs(view)) {
      const point = labels.place(
        text,
        labels.around(points[vertex], [widths[vertex], size], text, 1),
      );
      if (point) drawText(pen, text, point, ink.preferred);
    }
    for (const { text, spots, colour } of messages) {
      const point = labels.place(text, spots);
      if (point) drawText(pen, text, point, `color-mix(in srgb, ${colour} 70%, ${ink.text})`);
    }
  }

  /** Vertices with a text for each request that they serve, and each message to themselves. */
  *#ownAffairs({ position }) {
    const { operations, ownMessages } = this.timeline;
    for (const [spans, sign] of [
      [operations, "▶"],
      [ownMessages, "↻"],
    ]) {
      for (const span of spans) {
        const { vertex, from, kind, values } = span;
        const isLost = this.timeline.downtimes[vertex].some(
          (crash) => from < crash.from && crash.from < position,
        );
        if (isUnderWay(span, position) && !isLost)
          yield [vertex, `${sign} ${callText(kind, values)}`];
      }
    }
  }

  pointInView(vertex) {
    return this.zoom.isInView(this.points[vertex]) ? this.points[vertex] : undefined;
  }

  #map(box, size) {
    const key = [...Object.values(box), size].join();
    if (key !== this.placed?.key) {
      const links = this.links.links.map(([end]) => end);
      this.placed = {
        key,
        points: clearOfLinks(inPixels(this.data.points, box), links, size, box),
      };
    }
    return this.placed.points;
  }

  /** A tag with no room is left out, as a part of a number would read as another number. */
  #placeTag({ labels, points, size, widths, few }, vertex, which, isNeeded) {
    const [tag, centre] = [this.buttons[vertex].children[which === "name" ? 1 : 2], points[vertex]];
    const text = tag.textContent;
    const isWanted = text && this.zoom.isInView(centre) && (few || isNeeded || which === "excess");
    const spots = isWanted
      ? labels.around(centre, [widths[vertex], size], text, which === "name" ? 0 : 1)
      : [];
    const point = isWanted && labels.place(text, spots, { anchor: isNeeded ? centre : null });
    tag.hidden = !point;
    if (which === "excess")
      this.buttons[vertex].classList.toggle("untagged-excess", Boolean(text) && !point);
    if (point) tag.style.translate = `${point[0] - centre[0]}px ${point[1] - centre[1]}px`;
  }

  #isSourceSide(state, vertex, position) {
    const { scale, sinkSide } = this.data;
    if (scale === null) return false;
    if (typeof state.sink_side === "boolean") return !state.sink_side;
    if (sinkSide && position === this.timeline.length) return !sinkSide.has(vertex);
    // Before and during a search, ∞ only means that it has not come yet.
    return state.label === "inf" && /^(push|label)_round$/.test(state.action);
  }

  #byHeight(pen, box, values) {
    const finite = values.map(Number).filter(Number.isFinite);
    // The scale grows in steps, so that it seldom jumps.
    const [low, high] = [Math.min(0, ...finite), 4 * Math.ceil(Math.max(1, ...finite) / 4)];
    const level = (value) =>
      value === "inf" ? 0 : 1 - (0.88 * ((Number(value) || 0) - low)) / (high - low);
    const step = Math.ceil((high - low) / 10);
    const marks = Array.from(
      { length: Math.floor((high - low) / step) + 1 },
      (_, at) => low + at * step,
    );
    for (const value of [...marks, "inf"]) {
      const [, y] = this.zoom.of([0, box.top + level(value) * (box.bottom - box.top)]);
      drawLine(pen, [0.7 * box.left, y], [box.right, y], ink.faint, 1);
      drawText(pen, valueText(value), [0.55 * box.left, y], ink.quiet, "right");
    }
    return values.map((value, vertex) => [this.columns[vertex], level(value)]);
  }
}
