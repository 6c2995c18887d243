// The text that follows the moment shown: the clock, the event line, and the counts.

import { byId, element, isOverhead, setText } from "./format.js";
import { countBelow } from "./timeline.js";

export class Panels {
  constructor(timeline, story, looks, onFilter) {
    Object.assign(this, { timeline, story, data: timeline.data });
    const { kinds } = this.data;
    this.counts = kinds.map(() => element("output"));
    const listed = kinds
      .map((_, kind) => kind)
      .sort((a, b) => isOverhead(kinds[a]) - isOverhead(kinds[b]));
    for (const kind of listed) {
      const box = Object.assign(element("input"), { type: "checkbox", checked: true });
      const [label, glyph] = [element("label"), element("span", looks[kind].glyph)];
      box.addEventListener("change", () => onFilter(kind, box.checked));
      glyph.style.color = looks[kind].colour;
      label.dataset.kind = kinds[kind];
      label.append(box, glyph, kinds[kind], this.counts[kind]);
      byId("kinds").append(label);
    }
    this.lastPulses = this.#findLastPulses();
  }

  draw(view) {
    const { position, time } = view;
    const everyone = [...this.data.vertices.keys()];
    const alive = everyone.filter((vertex) => !this.timeline.isCrashed(vertex, position));
    const all = (alive.length ? alive : everyone).map((vertex) =>
      this.timeline.vertexAt(vertex, view),
    );
    const rounds = all.map(({ round }) => round);
    const [least, most] = [Math.min(...rounds), Math.max(...rounds)];
    const parts = [`time ${(time / this.data.ticksPerUnit).toFixed(2)}`];
    if (most)
      parts.push(
        least === most ? `${view.round ? "after " : ""}round ${most}` : `rounds ${least}–${most}`,
      );
    const { stage, action, cycle } = all[rounds.indexOf(least)].state;
    if (stage) parts.push(`stage ${stage}`);
    if (cycle && typeof action === "string")
      parts.push(
        /^(push|label)_round$/.test(action)
          ? this.#pulseText(stage, cycle)
          : action.replaceAll("_", " "),
      );
    setText(byId("clock"), parts.join(" · "));
    const { first, length } = this.timeline;
    const place = `event ${(position - first).toLocaleString("en")} of ${(length - first).toLocaleString("en")}`;
    setText(
      byId("event"),
      position > first ? `${place}: ${this.story.describe(position - 1)}` : place,
    );
    this.counts.forEach((count, kind) => {
      const sent = countBelow(this.timeline.sendsByKind[kind], position);
      setText(count, (sent + (this.data.window.earlier[kind] ?? 0)).toLocaleString("en"));
    });
  }

  /** Vertices go on pulsing until they learn that a stage is over, and those pulses do not count. */
  #pulseText(stage, cycle) {
    const last = this.lastPulses[stage - 1];
    return last && cycle > last ? `idle after pulse ${last}` : `pulse ${cycle}`;
  }

  /** By stage. A run that did not end has no count, but its first silent pulse is the last. */
  #findLastPulses() {
    const { result, kinds, messages } = this.data;
    if (result && !result.stopped) return result.pulses;
    const last = [];
    messages.kind.forEach((kind, index) => {
      if (kinds[kind] !== "push" && kinds[kind] !== "label") return;
      const { stage, cycle } = this.timeline.vertexAt(messages.from[index], {
        position: this.timeline.sentAt[index],
      }).state;
      if (stage > 0 && cycle) last[stage - 1] = Math.max(last[stage - 1] ?? 0, cycle + 1);
    });
    return last;
  }
}
