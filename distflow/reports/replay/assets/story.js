// What an event was, in words, and which earlier events led to it.

import { callText, messageText } from "./amounts.js";
import { CRASH, countBelow, DELIVER, FAULT, SEND, STATE, STEP, TIMER } from "./timeline.js";

export class Story {
  constructor(timeline) {
    Object.assign(this, { timeline, data: timeline.data });
  }

  describe(at) {
    const { timeline } = this;
    const { vertices, messages, states, texts } = this.data;
    const { type, index, vertex } = timeline.eventAt(at);
    if (type === FAULT) return this.describeFault();
    if (type === STATE) {
      const [round, { name }] = [states.round[index], vertices[vertex]];
      if (states.type[index] === CRASH) return `${name} crashes`;
      const { kind, values } = texts[states.text[index]];
      if (states.type[index] === TIMER) return `${name}'s timer ${callText(kind, values)} goes off`;
      return `${name} ${round ? `runs round ${round}` : "changes"}`;
    }
    const [from, to] = [vertices[messages.from[index]].name, vertices[messages.to[index]].name];
    const message = messageText(this.data, timeline.message(index));
    if (type === SEND) return `${from} sends ${message} to ${to}`;
    if (timeline.lost.has(index)) {
      const wasDown = timeline.isDown(messages.from[index], vertex, messages.sent[index]);
      return `${message} from ${from} never reaches ${to}${wasDown ? ", as the link was down" : ""}`;
    }
    return `${to} gets ${message} from ${from}${timeline.isRead(index) ? "" : ", and has it already"}`;
  }

  describeFault() {
    const { status, kind, round, vertices } = this.data.fault;
    const name = this.data.vertices[vertices[0]]?.name;
    const who = (one, several) =>
      vertices.length > 1 ? `${name} and ${vertices.length - 1} more ${several}` : `${name} ${one}`;
    const when = round ? ` in round ${round}` : "";
    if (status === "failed-check") {
      const failed = this.data.result.checks.filter((check) => !check.holds);
      const names = failed.map((check) => `“${check.name}”`).join(", ");
      return failed.length > 1 ? `the checks ${names} fail` : `the check ${names} fails`;
    }
    if (status === "interrupted")
      return `the run is interrupted${name === undefined ? "" : ` in a step of ${name}${when}`}`;
    if (kind === "deadlock" || kind === "blocked" || status === "blocked") {
      const rest = name === undefined ? "the run cannot go on" : `${who("waits", "wait")} for ever`;
      return `${kind ?? status}: ${rest}`;
    }
    if (status === "at-limit")
      return `the run reaches its limit${name === undefined ? "" : `, and ${who("is", "are")} still active`}`;
    if (kind === "invariant")
      return `the invariant fails after ${round ? `round ${round}` : `a step of ${name}`}`;
    return name === undefined ? "the run fails" : `${name} fails${when}`;
  }

  /**
   * A delivery's cause is its send, and a copy's is its original's send. A step's, and its sends',
   * is what the vertex read in it.
   */
  causesOf(at) {
    const { timeline } = this;
    const { messages, states, texts, fault } = this.data;
    const { type, index, vertex } = timeline.eventAt(at);
    if (type === DELIVER) return [timeline.sentAt[index]];
    if (type === FAULT) return this.#causesOfFault(at, vertex, fault);
    if (type === STATE && states.type[index] !== STEP) return [];
    if (type === SEND) {
      const { own, kind, isReceipt, isPayload } = timeline.message(index);
      if (isReceipt) return this.#answeredBy(index, vertex, at);
      if (own !== kind) {
        const original = timeline.originals.get(index);
        return original === undefined ? [] : [timeline.sentAt[original]];
      }
      if (!isPayload) return this.#atTheSameTime(vertex, at);
    }
    const columns = type === SEND ? messages : states;
    const [round, cause] = [columns.round[index], texts[columns.cause[index]]];
    if (cause) return this.#handled(vertex, at, cause);
    return round ? this.#readIn(vertex, round, at) : this.#atTheSameTime(vertex, at);
  }

  #causesOfFault(at, vertex, { status, kind, round, message, waits }) {
    const { timeline } = this;
    if (waits.length) {
      const { from, to } = this.data.messages;
      const touches = (index) => from[index] === vertex || to[index] === vertex;
      const losses = this.data.lost.filter(touches).map((index) => timeline.deliveredAt[index]);
      const crashes = timeline.crashedAt.filter((crash) => crash < at);
      return [...losses, ...crashes].sort((one, other) => one - other);
    }
    if (vertex === undefined || kind === "deadlock") return [];
    if (status === "at-limit") return timeline.eventsAt[vertex].slice(-1);
    // A synchronizer's own error comes between rounds, so the message that it took is the cause.
    const inRound = kind === "invariant" || round > (timeline.histories[vertex].rounds.at(-1) ?? 0);
    if (round && inRound) return this.#readIn(vertex, round, at);
    const taken = timeline.deliveredAt[message];
    return taken < at ? [taken] : this.#atTheSameTime(vertex, at);
  }

  /** Without rounds, a step handles one message or one timer. */
  #handled(vertex, before, [port, kind, ordinal]) {
    if (port === null)
      return this.#atTheSameTime(vertex, before)
        .filter((at) => this.timeline.eventAt(at).type === STATE)
        .slice(-1);
    const sender = this.data.vertices[vertex].neighbours[port];
    const wanted = [sender, vertex, 0, kind, kind, ordinal].join();
    const found = this.#eventsBetween(vertex, 0, before).findLast(
      (at) =>
        this.#isRead(at) && this.timeline.identity(this.timeline.eventAt(at).index) === wanted,
    );
    return found === undefined ? [] : [found];
  }

  #answeredBy(receipt, vertex, before) {
    const { timeline } = this;
    return this.#atThatMoment(vertex, before).filter((at) => {
      const { type, index } = timeline.eventAt(at);
      if (type !== DELIVER || timeline.lost.has(index)) return false;
      return timeline.identity(index) === timeline.identity(receipt);
    });
  }

  #readIn(vertex, round, before) {
    const { timeline } = this;
    const { at, rounds } = timeline.histories[vertex];
    // A neighbour may be a round ahead, so its message can come before the previous round.
    const since = at[countBelow(rounds, round - 2) - 1] ?? 0;
    return this.#eventsBetween(vertex, since, before).filter((each) => {
      const { index } = timeline.eventAt(each);
      if (!this.#isRead(each)) return false;
      return this.data.messages.round[index] === round - 1 && timeline.message(index).isPayload;
    });
  }

  #atTheSameTime(vertex, before) {
    return this.#atThatMoment(vertex, before).filter((at) => {
      const { type, index } = this.timeline.eventAt(at);
      return this.#isRead(at) || (type === STATE && this.data.states.type[index] === TIMER);
    });
  }

  /** Whether an event is a delivery that gets past the link layer to the vertex. */
  #isRead(at) {
    const { type, index } = this.timeline.eventAt(at);
    if (type !== DELIVER) return false;
    return this.timeline.isRead(index) && !this.timeline.message(index).isReceipt;
  }

  #atThatMoment(vertex, before) {
    const { times } = this.timeline;
    return this.#eventsBetween(vertex, countBelow(times, times[before]), before);
  }

  #eventsBetween(vertex, since, before) {
    const events = this.timeline.eventsAt[vertex];
    return events.slice(countBelow(events, since), countBelow(events, before));
  }
}
