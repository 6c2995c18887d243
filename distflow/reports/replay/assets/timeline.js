// The run at any moment. A position is a number of events that have happened.

import { isOverhead } from "./format.js";

export const [SEND, DELIVER, STATE, FAULT] = [0, 1, 2, 3];
/** The types of event among the states, as a trace names them. */
export const [STEP, CRASH, RESTART, UNSENT] = ["state", "crash", "restart", "unsent"];
export const [SET_TIMER, TIMER] = ["set-timer", "timer"];
export const [SEND_SELF, DELIVER_SELF] = ["send-self", "deliver-self"];
export const [DRAW, CHOOSE, REQUEST, INDICATION] = ["draw", "choose", "request", "indication"];
/** The key, among a vertex's attributes, of what its protocol's drawing says of it. */
export const DRAWN = "";

/** How many of the sorted values are below the limit. */
export function countBelow(sorted, limit) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Whether a span of events has begun, and not ended, at a position. */
export const isUnderWay = ({ from, to = Infinity }, position) => from < position && position <= to;

export class Timeline {
  /** While the events are read: the spans that have begun and not ended, by what names them. */
  #open = new Map();

  constructor(data) {
    const { order, messages, states } = data;
    this.data = data;
    // A fault is one more event, the last.
    this.length = order.length + (data.fault ? 1 : 0);
    // Where a page has only the end of a run, the events before `first` set the scene.
    this.first = data.window.first;
    this.start = data.window.start;
    this.times = new Float64Array(this.length);
    this.eventsAt = data.vertices.map(() => []);
    this.sentAt = new Int32Array(messages.sent.length);
    this.deliveredAt = new Int32Array(messages.sent.length).fill(this.length);
    this.sendsByKind = data.kinds.map(() => []);
    this.histories = data.vertices.map(() => ({ at: [], times: [], rounds: [], states: [] }));
    this.lost = new Set(data.lost);
    // Spans of events, each with its `vertex`, where it begins, `from`, and where it ends, `to`.
    // `to` is undefined if it never does. They are by vertex the time from a crash to a restart,
    // and for all vertices the operations and the messages to oneself.
    this.downtimes = data.vertices.map(() => []);
    this.operations = [];
    this.ownMessages = [];
    /** By the event at which a timer goes off or one's own message comes, the one that began it. */
    this.origins = new Map();
    /** The draws, choices, requests and indications. */
    this.moments = [];
    const lastStarts = [];
    order.forEach((_, at) => {
      const { type, index, vertex } = this.eventAt(at);
      this.eventsAt[vertex].push(at);
      this.times[at] = [messages.sent, messages.arrives, states.time][type][index];
      if (type === SEND) {
        this.sentAt[index] = at;
        this.sendsByKind[messages.kind[index]].push(at);
      } else if (type === DELIVER) {
        this.deliveredAt[index] = at;
      } else if (states.type[index] === STEP) {
        const history = this.histories[vertex];
        history.at.push(at);
        history.times.push(states.time[index]);
        history.rounds.push(states.round[index]);
        const isReborn = this.downtimes[vertex].at(-1)?.to > history.at.at(-2);
        const before = isReborn ? undefined : history.states.at(-1);
        const { changes, drawn = before?.[DRAWN] } = data.texts[states.text[index]];
        history.states.push({ ...before, ...changes, [DRAWN]: drawn });
        if (states.round[index]) lastStarts[states.round[index] - 1] = states.time[index];
      } else {
        this.#addToSpans(at, this.actionAt(at));
      }
    });
    if (data.fault) this.times[order.length] = data.fault.time ?? this.times.at(-2) ?? 0;
    this.end = this.times.at(-1) ?? 0;
    this.hasRounds = lastStarts.length > 0;
    const units = Array.from({ length: Math.ceil(this.end / data.ticksPerUnit) + 1 }, (_, unit) =>
      Math.min(unit * data.ticksPerUnit, this.end),
    );
    // Of the time before the page begins, only each vertex's last step is known.
    const before = this.histories.map(({ at, rounds }) => rounds[countBelow(at, this.first) - 1]);
    this.firstWholeRound = Math.max(0, ...before.filter(Boolean)) + 1;
    // Stepping by round stops when the last vertex has run it; without rounds, at whole times.
    this.stops = (this.hasRounds ? lastStarts : units)
      .map((time, at) => ({
        time,
        round: this.hasRounds ? at + 1 : null,
        position: Math.min(this.positionAt(time), order.length),
      }))
      .filter(
        ({ time, round }) => time >= this.start && (round ?? Infinity) >= this.firstWholeRound,
      );
    this.#findCopies();
  }

  #addToSpans(at, { type, vertex, kind, values, number }) {
    const span = { vertex, from: at, kind, values };
    const serving = this.#open.get(vertex);
    if ([DRAW, CHOOSE, REQUEST, INDICATION].includes(type)) this.moments.push(at);
    if (type === CRASH) this.downtimes[vertex].push(span);
    if (type === RESTART) Object.assign(this.downtimes[vertex].at(-1) ?? {}, { to: at });
    if (type === REQUEST) {
      this.operations.push(span);
      this.#open.set(vertex, span);
    } else if (serving && (type === CRASH || (type === INDICATION && kind === "done"))) {
      Object.assign(serving, { to: at, answer: values });
      this.#open.delete(vertex);
    }
    const key = `${vertex} ${number}`;
    if (type === SEND_SELF) this.ownMessages.push(span);
    if (type === SEND_SELF || type === SET_TIMER) this.#open.set(key, span);
    if ((type === DELIVER_SELF || type === TIMER) && this.#open.has(key)) {
      this.#open.get(key).to = at;
      this.origins.set(at, this.#open.get(key).from);
      this.#open.delete(key);
    }
  }

  /** The trace's keys of an event that is about no message on a link, or else an empty object. */
  actionAt(at) {
    const { states, texts } = this.data;
    const { type, index, vertex } = this.eventAt(at);
    return type === STATE ? { ...texts[states.text[index]], type: states.type[index], vertex } : {};
  }

  isCrashed(vertex, position) {
    return this.downtimes[vertex].some((span) => isUnderWay(span, position));
  }

  positionAt(time) {
    return countBelow(this.times, Math.floor(time) + 1);
  }

  /** An event's type, its place in that type's columns, and the vertex at which it happens. */
  eventAt(at) {
    const { order, messages, states, fault } = this.data;
    if (at === order.length) return { type: FAULT, vertex: fault.vertices[0] };
    const [index, type] = [Math.floor(order[at] / 3), order[at] % 3];
    return { type, index, vertex: [messages.from, messages.to, states.vertex][type][index] };
  }

  isAtFault(position) {
    return position > this.data.order.length;
  }

  /** With a `round`, the vertex is as it was after that round, though it may have run on since. */
  vertexAt(vertex, { position, round = null }) {
    const history = this.histories[vertex];
    let [last, lastRound] = [countBelow(history.at, position) - 1, round];
    if (this.isAtFault(position)) {
      const { fault } = this.data;
      if (fault.state && vertex === fault.vertices[0]) {
        const drawn = fault.drawn ?? history.states[last]?.[DRAWN];
        return { round: fault.round ?? 0, state: { ...fault.state, [DRAWN]: drawn } };
      }
      if (fault.kind === "invariant") lastRound = fault.round;
    }
    if (lastRound) last = Math.min(last, countBelow(history.rounds, lastRound + 1) - 1);
    return { round: history.rounds[last] ?? 0, state: history.states[last] ?? {} };
  }

  /** Whether what is sent from one vertex to another at this time is lost to an outage. */
  isDown(from, to, time) {
    const { outages, settings, ticksPerUnit } = this.data;
    // In lock-step a link is down for whole rounds.
    const isInRounds = settings.mode === "sync" && this.hasRounds;
    const now = isInRounds ? time - (time % ticksPerUnit) : time;
    return outages.some(
      ([u, v, start, end]) => u === from && v === to && start <= now && now <= (end ?? now),
    );
  }

  /** What is in flight. After a step by round, it is what that round sent. */
  *inFlight({ position, time, round }) {
    const { messages, kinds, ticksPerUnit } = this.data;
    // No delay is longer than one unit, so only recent messages can be in flight.
    const first = round ? 0 : countBelow(messages.sent, time - ticksPerUnit);
    for (let index = first; this.sentAt[index] < position; index++) {
      const isOfRound = messages.round[index] === round && !isOverhead(kinds[messages.kind[index]]);
      if (round ? isOfRound : this.deliveredAt[index] >= position) yield index;
    }
  }

  /** For a copy or a receipt, `kind`, `about` and `values` are those of the message behind it. */
  message(index) {
    const { messages, kinds, texts } = this.data;
    const { about, values, original, is_receipt: isReceipt = false } = texts[messages.text[index]];
    const own = kinds[messages.kind[index]];
    const kind = original ?? own;
    return { own, kind, about, values, isReceipt, isPayload: !isOverhead(kind) };
  }

  /** Under the link layer, a vertex is given only the first copy that arrives. */
  isRead(index) {
    return !this.lost.has(index) && !this.repeats.has(index);
  }

  /** What a message and all its copies and receipts have in common. */
  identity(index) {
    const { from, to, round, ordinal } = this.data.messages;
    const { kind, about, isReceipt, isPayload } = this.message(index);
    const ends = isReceipt ? [to[index], from[index]] : [from[index], to[index]];
    return [...ends, round[index], kind, isPayload ? kind : about, ordinal[index]].join();
  }

  #findCopies() {
    const { messages, kinds, settings } = this.data;
    Object.assign(this, { originals: new Map(), repeats: new Set() });
    if (!kinds.includes("resent copy") && !kinds.includes("duplicate copy")) return;
    const [latest, read] = [new Map(), new Set()];
    const isCopy = (index) => this.message(index).own !== this.message(index).kind;
    // A written schedule sends a copy just before its original.
    const bySending = [...messages.sent.keys()]
      .filter((index) => !this.message(index).isReceipt)
      .sort((a, b) => messages.sent[a] - messages.sent[b] || isCopy(a) - isCopy(b));
    for (const index of bySending) {
      if (isCopy(index)) this.originals.set(index, latest.get(this.identity(index)));
      else latest.set(this.identity(index), index);
    }
    if (!settings.resend) return;
    for (const index of bySending.sort((a, b) => this.deliveredAt[a] - this.deliveredAt[b])) {
      if (this.lost.has(index)) continue;
      const original = this.originals.get(index) ?? index;
      if (read.has(original)) this.repeats.add(index);
      read.add(original);
    }
  }
}
