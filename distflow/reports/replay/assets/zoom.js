// Zooming the map with the wheel, the buttons or the keys, and moving it by dragging.

import { byId } from "./format.js";

const MOST = 16;
const LEAST_DRAG = 4;

export class Zoom {
  factor = 1;
  /** The magnified map's top left corner, in widths and heights of the stage. */
  #corner = [0, 0];
  #stage = byId("stage");

  constructor(onChange) {
    this.onChange = onChange;
    this.#stage.addEventListener("wheel", (event) => this.#turnWheel(event), { passive: false });
    this.#stage.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  /** Where a point of the whole map now lies on the stage. */
  of(point) {
    return this.#size().map(
      (length, axis) => point[axis] * this.factor + this.#corner[axis] * length,
    );
  }

  isInView(point) {
    return this.#size().every((length, axis) => point[axis] >= 0 && point[axis] <= length);
  }

  /** Magnify by a ratio. The point `fixed` of the stage, or else its middle, stays where it is. */
  by(ratio, fixed = this.#size().map((length) => length / 2)) {
    const before = this.factor;
    this.factor = Math.max(1, Math.min(before * ratio, MOST));
    const growth = this.factor / before - 1;
    this.#move(
      this.#size().map((length, axis) => (this.#corner[axis] * length - fixed[axis]) * growth),
    );
  }

  /** Bring a point that is off the stage to its middle. */
  reveal(point) {
    if (!this.isInView(point))
      this.#move(this.#size().map((length, axis) => length / 2 - point[axis]));
  }

  #size() {
    return [this.#stage.clientWidth, this.#stage.clientHeight];
  }

  #move(pixels) {
    this.#corner = this.#size().map((length, axis) =>
      Math.max(1 - this.factor, Math.min(this.#corner[axis] + pixels[axis] / length, 0)),
    );
    this.#stage.classList.toggle("zoomed", this.factor > 1);
    this.onChange();
  }

  #turnWheel(event) {
    // Where the page or a notebook round it scrolls, only Ctrl or a pinch takes the wheel over.
    const scrolls = window !== window.top || document.documentElement.scrollHeight > innerHeight;
    if (scrolls && !event.ctrlKey) return;
    event.preventDefault();
    const { left, top } = this.#stage.getBoundingClientRect();
    const turn = Math.max(-100, Math.min(event.deltaY, 100));
    this.by(2 ** (-turn / 200), [event.clientX - left, event.clientY - top]);
  }

  #drag(start) {
    if (this.factor === 1 || start.button) return;
    const listening = new AbortController();
    const { signal } = listening;
    let last = start;
    const follow = (event) => {
      const pixels = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (last === start && Math.hypot(...pixels) < LEAST_DRAG) return;
      // The stage takes the pointer, so that a drag which began on a vertex is no click on it.
      this.#stage.setPointerCapture(event.pointerId);
      last = event;
      this.#move(pixels);
    };
    addEventListener("pointermove", follow, { signal });
    for (const end of ["pointerup", "pointercancel"])
      addEventListener(end, () => listening.abort(), { signal });
  }
}
