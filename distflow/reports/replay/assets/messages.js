// The lists of events: the chosen vertex's, the clients' history, and the causes of the current one.

import { buttonFor, byId, element, fillTable, isOverhead, setText } from "./format.js";
import { countBelow, INDICATION, REQUEST, STATE, STEP, TIMER } from "./timeline.js";

const [PAST, COMING, MOST_CAUSES] = [6, 2, 12];

export class MessageList {
  #turned = 0;

  constructor(timeline, story, onVisit) {
    Object.assign(this, { timeline, story, onVisit, data: timeline.data });
    for (const [id, rows] of [
      ["earlier", -PAST],
      ["later", PAST],
    ]) {
      byId(id).addEventListener("click", () => {
        this.#turned += rows;
        this.draw(this.view);
      });
    }
    byId("overhead-option").hidden = !this.data.kinds.some(isOverhead);
    this.history = timeline.moments.filter((at) =>
      [REQUEST, INDICATION].includes(timeline.actionAt(at).type),
    );
    byId("history-part").hidden = !this.history.length;
  }

  draw(view) {
    const { position, selected, hiddenKinds, listsOverhead } = view;
    const filter = [selected, listsOverhead, ...hiddenKinds].join();
    if (filter !== this.filter) this.events = this.#listed(view);
    if (filter !== this.filter || position !== this.position) this.#turned = 0;
    if (position !== this.position) this.#listCauses(position);
    this.#listHistory(countBelow(this.history, position));
    const past = countBelow(this.events, position);
    const last = Math.max(0, this.events.length - PAST - COMING);
    const first = Math.max(0, Math.min(past - PAST, last) + this.#turned);
    const current = this.events[past - 1] === position - 1;
    // Rows are kept while they stay the same, or a click during play would land on nothing.
    const rows = [filter, past, first, current].join();
    if (rows !== this.rows) this.#fill(first, position);
    Object.assign(this, { view, filter, position, rows });
  }

  #listed({ selected, hiddenKinds, listsOverhead }) {
    const { messages, states } = this.data;
    return this.timeline.eventsAt[selected].filter((at) => {
      const { type, index } = this.timeline.eventAt(at);
      if (at < this.timeline.first) return false;
      if (type === STATE) {
        // With rounds, a timer is the synchronizer's.
        const isSynchronizers = states.type[index] === TIMER && this.timeline.hasRounds;
        return states.type[index] !== STEP && (!isSynchronizers || listsOverhead);
      }
      const { isPayload, isReceipt } = this.timeline.message(index);
      const matters = (isPayload && !isReceipt) || this.timeline.lost.has(index);
      return !hiddenKinds.has(messages.kind[index]) && (matters || listsOverhead);
    });
  }

  #fill(first, position) {
    const shown = this.events.slice(first, first + PAST + COMING);
    const rows = shown.map((at) => {
      const causes = this.story.causesOf(at);
      // Several causes are listed under the event itself.
      const [text, target] =
        causes.length > 1 ? [`${causes.length}\u00a0causes`, at] : ["cause", causes[0]];
      return [
        this.#timeOf(at),
        this.#linkTo(at),
        causes.length ? buttonFor(text, () => this.onVisit(target)) : "",
      ];
    });
    fillTable(byId("messages"), null, rows);
    shown.forEach((at, row) => {
      const when = at >= position ? "coming" : at === position - 1 ? "current" : "";
      byId("messages").rows[row].className = when;
    });
    byId("earlier").disabled = first === 0;
    byId("later").disabled = first + shown.length >= this.events.length;
    const range = `${first + 1}–${first + shown.length} of ${this.events.length}`;
    setText(byId("message-range"), shown.length ? range : "none");
  }

  /** List the part of the history round its first `past` entries, which have happened. */
  #listHistory(past) {
    if (past === this.pastHistory) return;
    this.pastHistory = past;
    const first = Math.max(0, Math.min(past - PAST, this.history.length - PAST - COMING));
    const shown = this.history.slice(first, first + PAST + COMING);
    fillTable(
      byId("history"),
      null,
      shown.map((at) => [this.#timeOf(at), this.#linkTo(at)]),
    );
    for (const row of byId("history").rows)
      row.classList.toggle("coming", first + row.rowIndex >= past);
    const range =
      shown.length < this.history.length
        ? `, ${first + 1}–${first + shown.length} of ${this.history.length}`
        : "";
    setText(byId("history-part").firstElementChild, `Requests and indications${range}`);
  }

  #timeOf(at) {
    return (this.timeline.times[at] / this.data.ticksPerUnit).toFixed(2);
  }

  #listCauses(position) {
    const causes = position > this.timeline.first ? this.story.causesOf(position - 1) : [];
    const links = causes.slice(0, MOST_CAUSES).map((at) => this.#linkTo(at));
    if (causes.length > MOST_CAUSES)
      links.push(element("span", `and ${causes.length - MOST_CAUSES} more`));
    byId("causes").replaceChildren(
      ...(links.length ? links : ["No earlier event led directly to it."]),
    );
  }

  #linkTo(at) {
    const text = this.story.describe(at);
    if (at < this.timeline.first) return element("span", `${text}, before this page begins`);
    return buttonFor(text, () => this.onVisit(at));
  }
}
