// Finds each text on the map a place where it is whole, and covers no vertex and no other text.

import { drawLine, ink } from "./canvas.js";

const CELL = 48;
const GAP = 1;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

/** Whether the line between two points passes through a box. */
function crosses([[x0, y0], [x1, y1]], { x, y, across, down }) {
  if (Math.abs(x0 + x1 - 2 * x) > Math.abs(x1 - x0) + across) return false;
  if (Math.abs(y0 + y1 - 2 * y) > Math.abs(y1 - y0) + down) return false;
  const aside = Math.abs((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0));
  return 2 * aside <= Math.abs(x1 - x0) * down + Math.abs(y1 - y0) * across;
}

export class Labels {
  #cells = new Map();
  #vertices = [];

  constructor(pen, width, height) {
    Object.assign(this, { pen, width, height });
  }

  /** The room that a text takes in the pen's font, with a little padding. */
  measure(text) {
    const fontSize = Number.parseFloat(this.pen.font);
    return { across: this.pen.measureText(text).width + 0.4 * fontSize, down: 1.2 * fontSize };
  }

  /** Whether a point is on the stage, or within `reach` of it. */
  isNear([x, y], reach = 0) {
    return Math.min(x, y, this.width - x, this.height - y) >= -reach;
  }

  reserve(box) {
    for (const key of this.#keys(box)) {
      if (!this.#cells.has(key)) this.#cells.set(key, []);
      this.#cells.get(key).push(box);
    }
  }

  reserveVertex(box) {
    this.#vertices.push(box);
    this.reserve(box);
  }

  /** Points around a vertex for a text's centre, beginning at one of the eight sides. */
  around([x, y], [width, height], text, first = 0) {
    const { across, down } = this.measure(text);
    return SIDES.map((_, side) => {
      const [dx, dy] = SIDES[(first + side) % SIDES.length];
      const [reachX, reachY] = [(width + across) / 2 + 3, (height + down) / 2 + 3];
      // Text above or below can slide along the edge and still be plainly this vertex's.
      const within = Math.max(across / 2, Math.min(x, this.width - across / 2));
      return [dx ? x + dx * reachX : within, y + dy * reachY];
    });
  }

  /**
   * The first free point that none of `lines` passes through, or null. With an `anchor`, a text
   * that fits at none of the points goes further off, with a thin line back to the anchor.
   */
  place(text, points, { lines = [], anchor = null } = {}) {
    const size = this.measure(text);
    const firstFree = (candidates, avoided) =>
      candidates
        .map(([x, y]) => ({ x, y, ...size }))
        .find((box) => this.#isFree(box) && !avoided.some((line) => crosses(line, box)));
    let box = firstFree(points, lines);
    if (!box && anchor && this.isNear(anchor)) {
      const further = Array.from({ length: 400 }, (_, turn) => {
        const reach = size.down * (1 + 0.6 * Math.sqrt(turn));
        return [anchor[0] + reach * Math.cos(2.4 * turn), anchor[1] + reach * Math.sin(2.4 * turn)];
      });
      // A line that passed behind another vertex would seem to come from it.
      const others = this.#vertices.filter((vertex) => !crosses([anchor, anchor], vertex));
      const near = further.slice(0, 60);
      const inSight = near.filter(
        (point) => !others.some((vertex) => crosses([anchor, point], vertex)),
      );
      box = firstFree(inSight, lines) ?? firstFree(inSight, []) ?? firstFree(further, []);
      if (box) drawLine(this.pen, anchor, [box.x, box.y], ink.text, 0.8);
    }
    if (!box) return null;
    this.reserve(box);
    return [box.x, box.y];
  }

  #isFree(box) {
    const { x, y, across, down } = box;
    const overlaps = (other) =>
      2 * Math.abs(x - other.x) < across + other.across + 2 * GAP &&
      2 * Math.abs(y - other.y) < down + other.down + 2 * GAP;
    return (
      2 * Math.min(x, this.width - x) >= across - 0.01 &&
      2 * Math.min(y, this.height - y) >= down &&
      !this.#keys(box).some((key) => this.#cells.get(key)?.some(overlaps))
    );
  }

  #keys({ x, y, across, down }) {
    const span = (middle, length) => {
      const [low, high] = [-1, 1].map((side) =>
        Math.floor((middle + side * (length / 2 + GAP)) / CELL),
      );
      return Array.from({ length: high - low + 1 }, (_, step) => low + step);
    };
    return span(x, across).flatMap((column) => span(y, down).map((row) => 1000 * column + row));
  }
}
