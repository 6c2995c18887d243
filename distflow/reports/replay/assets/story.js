// What an event was, in words, and which earlier events led to it.

import { callText, messageText } from "./amounts.js";
import { valueText } from "./format.js";
import {
  CHOOSE,
  CRASH,
  countBelow,
  DELIVER,
  DELIVER_SELF,
  DRAW,
  FAULT,
  INDICATION,
  REQUEST,
  RESTART,
  SEND,
  SEND_SELF,
  SET_TIMER,
  STATE,
  STEP,
  TIMER,
  UNSENT,
} from "./timeline.js";

/** The events, other than a message's arrival over a link, that set off a step. */
const TRIGGERS = [TIMER, DELIVER_SELF, REQUEST, RESTART];
const MOST_LISTED = 5;

export class Story {
  constructor(timeline) {
    Object.assign(this, { timeline, data: timeline.data });
  }

  describe(at) {
    const { timeline } = this;
    const { vertices, messages } = this.data;
    const { type, index, vertex } = timeline.eventAt(at);
    if (type === FAULT) return this.describeFault();
    if (type === STATE) return this.#describeAction(at);
    const [from, to] = [vertices[messages.from[index]].name, vertices[messages.to[index]].name];
    const message = messageText(this.data, timeline.message(index));
    if (type === SEND) return `${from} sends ${message} to ${to}`;
    if (timeline.lost.has(index)) {
      const wasDown = timeline.isDown(messages.from[index], vertex, messages.sent[index]);
      const crashed = timeline.isCrashed(vertex, at) ? ", which has crashed" : "";
      return `${message} from ${from} never reaches ${to}${wasDown ? ", as the link was down" : crashed}`;
    }
    return `${to} gets ${message} from ${from}${timeline.isRead(index) ? "" : ", and has it already"}`;
  }

  #describeAction(at) {
    const { vertices, states, places } = this.data;
    const { type, vertex, kind: given = "", values = [], outcome, to } = this.timeline.actionAt(at);
    // A liar's own timers and messages have the copy's name before their kind.
    const [, twin, kind] = given.match(/^(?:(twin [12]): )?(.*)$/s);
    const isOfAPair = twin && this.timeline.histories[vertex].states[0]?.twin;
    const name = `${isOfAPair ? `${twin} of ` : ""}${vertices[vertex].name}`;
    const round = states.round[this.timeline.eventAt(at).index];
    const call = callText(kind, values);
    const message = () => messageText(this.data, { own: kind, kind, values, isPayload: true });
    const answer = values.length && values[0] !== null ? ` with ${valueText(values[0])}` : "";
    const texts = {
      [STEP]: () => `${name} ${round ? `runs round ${round}` : "changes"}`,
      [CRASH]: () => `${name} crashes${this.#lastMessages(vertex, at)}`,
      [UNSENT]: () =>
        `${name} fails to send ${message()} to ${vertices[places.get(to)].name}, as it crashes`,
      [RESTART]: () => `${name} restarts`,
      [SET_TIMER]: () => `${name} sets the timer ${call}`,
      [TIMER]: () => `${name}'s timer ${call} goes off`,
      [SEND_SELF]: () => `${name} sends ${message()} to itself`,
      [DELIVER_SELF]: () => `${name} gets ${message()} from itself`,
      [DRAW]: () => `${name} draws ${outcome}`,
      [CHOOSE]: () => `${name} chooses ${outcome}`,
      [REQUEST]: () => `${name} gets the request ${call}`,
      [INDICATION]: () =>
        kind === "done" ? `${name} answers its request${answer}` : `${name} indicates ${call}`,
    };
    return texts[type]();
  }

  /** For a crash within a step, a clause on which of that step's messages got out. */
  #lastMessages(vertex, crash) {
    const { timeline } = this;
    const { vertices, messages, places } = this.data;
    const [sent, unsent] = [[], []];
    for (const at of this.#atThatMoment(vertex, crash)) {
      const [{ type, index }, action] = [timeline.eventAt(at), timeline.actionAt(at)];
      if (type === SEND && timeline.message(index).own === timeline.message(index).kind)
        sent.push(`${timeline.message(index).kind} to ${vertices[messages.to[index]].name}`);
      if (action.type === UNSENT)
        unsent.push(`${action.kind} to ${vertices[places.get(action.to)].name}`);
    }
    if (!sent.length && !unsent.length) return "";
    const listed = (all) =>
      all.slice(0, MOST_LISTED).join(", ") +
      (all.length > MOST_LISTED ? ` and ${all.length - MOST_LISTED} more` : "");
    return `, having sent ${listed(sent) || "nothing"}${unsent.length ? `, but not ${listed(unsent)}` : ""}`;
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
   * A delivery's cause is its send, a copy's is its original's send, and a timer's is its setting.
   * The cause of a step, and of all that the vertex does in it, is what the vertex read in it.
   */
  causesOf(at) {
    const { timeline } = this;
    const { messages, states, texts, fault } = this.data;
    const { type, index, vertex } = timeline.eventAt(at);
    if (type === DELIVER) return [timeline.sentAt[index]];
    if (type === FAULT) return this.#causesOfFault(at, vertex, fault);
    if (timeline.origins.has(at)) return [timeline.origins.get(at)];
    if (type === STATE && states.type[index] === RESTART)
      return timeline.downtimes[vertex].filter(({ to }) => to === at).map(({ from }) => from);
    if (type === STATE && [...TRIGGERS, CRASH].includes(states.type[index])) return [];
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
      const crashes = timeline.downtimes.flat().map(({ from }) => from);
      return [...losses, ...crashes].sort((one, other) => one - other);
    }
    if (vertex === undefined || kind === "deadlock") return [];
    if (status === "at-limit") return timeline.eventsAt[vertex].slice(-1);
    // A synchronizer's own error comes between rounds, so the message that it took is the cause.
    const inRound = kind === "invariant" || round > (timeline.histories[vertex].rounds.at(-1) ?? 0);
    if (round && inRound) return this.#readIn(vertex, round, at);
    const taken = timeline.deliveredAt[message];
    if (taken < at) return [taken];
    const triggers = this.#triggers(vertex, at);
    return triggers.length ? triggers.slice(-1) : this.#atTheSameTime(vertex, at);
  }

  /** Without rounds, a step handles one message, timer or request. */
  #handled(vertex, before, [port, kind, ordinal]) {
    if (port === null) return this.#triggers(vertex, before).slice(-1);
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
      if (timeline.actionAt(each).type === DELIVER_SELF)
        return this.data.states.round[index] === round - 1;
      if (!this.#isRead(each)) return false;
      return this.data.messages.round[index] === round - 1 && timeline.message(index).isPayload;
    });
  }

  #atTheSameTime(vertex, before) {
    return this.#atThatMoment(vertex, before).filter(
      (at) => this.#isRead(at) || this.#isTrigger(at),
    );
  }

  #triggers(vertex, before) {
    return this.#atThatMoment(vertex, before).filter((at) => this.#isTrigger(at));
  }

  #isTrigger(at) {
    return TRIGGERS.includes(this.timeline.actionAt(at).type);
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
