// The two charts over time. A click on either goes to that time.

import { callText } from "./amounts.js";
import {
  along,
  clearCanvas,
  drawCross,
  drawLine,
  drawMark,
  drawText,
  ink,
  rem,
  tint,
} from "./canvas.js";
import { byId, isOverhead, setText, shortNumber, valueText } from "./format.js";
import { countBelow, INDICATION, REQUEST } from "./timeline.js";

const BANDS = [
  ["link", 10],
  ["flow", 22],
  ["link", 32],
  ["flow", 44],
];
const ROUNDS_IN_VIEW = 12;
const MOST_LINES = 250;
const BINS = 120;

/** The least of 1, 2 and 5 times a power of ten that is at least the number. */
function roundedUp(number) {
  const power = 10 ** Math.floor(Math.log10(number));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= number);
}

/** A plot area for a span of time, with its axis. */
class Frame {
  constructor(canvas, from, to, ticksPerUnit) {
    Object.assign(this, clearCanvas(canvas), { from, to, left: 3.6 * rem() });
    this.bottom = this.height - 1.2 * rem();
    const marks = Math.max(1, Math.min(7, (this.width - this.left) / (4 * rem())));
    const step = roundedUp((to - from) / ticksPerUnit / marks) * ticksPerUnit;
    for (
      let time = Math.ceil(from / step) * step;
      this.x(time) < this.width - 1.5 * rem();
      time += step
    ) {
      drawText(this.pen, shortNumber(time / ticksPerUnit), [
        this.x(time),
        this.bottom + 0.7 * rem(),
      ]);
    }
    canvas.timeAt = (x) => from + ((x - this.left) / (this.width - this.left)) * (to - from);
  }

  x(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * (this.width - this.left);
  }

  labelRow(text, y) {
    let kept = text;
    for (let end = text.length - 1; end && this.pen.measureText(kept).width > this.left - 6; end--)
      kept = `${text.slice(0, end)}…`;
    drawText(this.pen, kept, [this.left - 5, y], ink.quiet, "right");
  }

  markNow(time) {
    drawLine(this.pen, [this.x(time), 0], [this.x(time), this.bottom], ink.cut, 2);
  }
}

export class Charts {
  constructor(timeline, looks, onSeek) {
    const { messages, kinds } = timeline.data;
    const unit = timeline.data.ticksPerUnit;
    Object.assign(this, { timeline, looks, data: timeline.data, start: timeline.start });
    // A run may end as it starts, or as a round sends, whose messages then need a bin too.
    const endsSending = timeline.hasRounds && messages.sent.includes(timeline.end);
    this.end = timeline.end + (endsSending || timeline.end === timeline.start ? unit : 0);
    const length = this.end - this.start;
    // In sync mode all is sent at whole times, so bins of any other width would beat against them.
    const isShort = length < 40 * unit;
    this.binWidth = isShort
      ? Math.max(roundedUp(length / 40), timeline.hasRounds ? unit : 0)
      : unit * 2 * Math.ceil(length / unit / BINS / 2);
    this.bins = kinds.map(() => new Array(Math.floor(length / this.binWidth) + 1).fill(0));
    messages.sent.forEach((time, index) => {
      const bin = Math.floor((time - this.start) / this.binWidth);
      if (bin >= 0) this.bins[messages.kind[index]][bin]++;
    });
    const span = this.binWidth === unit ? "unit" : `${shortNumber(this.binWidth / unit)} units`;
    setText(byId("traffic-caption"), `Messages sent in each ${span} of time`);
    for (const canvas of [byId("space-time"), byId("traffic")]) {
      canvas.addEventListener("click", (event) => onSeek(canvas.timeAt(event.offsetX)));
    }
  }

  draw(view) {
    this.#drawSpaceTime(view);
    this.#drawTraffic(view);
  }

  #drawSpaceTime({ time, hiddenKinds, selected }) {
    const { histories, stops } = this.timeline;
    const span = (this.end - this.start) * Math.min(1, ROUNDS_IN_VIEW / Math.max(1, stops.length));
    const from = Math.max(this.start, Math.min(time - span / 2, this.end - span));
    const frame = new Frame(byId("space-time"), from, from + span, this.data.ticksPerUnit);
    const { pen } = frame;
    const row = frame.bottom / histories.length;
    const bands = BANDS.map(([name, percent]) => tint(ink[name], percent));
    histories.forEach(({ times, rounds }, vertex) => {
      for (let at = Math.max(0, countBelow(times, from) - 1); times[at] < frame.to; at++) {
        const left = frame.x(Math.max(from, times[at]));
        pen.fillStyle = bands[rounds[at] % bands.length];
        pen.fillRect(
          left,
          vertex * row,
          frame.x(Math.max(from, times[at + 1] ?? this.end)) - left,
          row + 0.5,
        );
      }
      for (const span of this.timeline.downtimes[vertex]) {
        const [left, right] = this.#extentOf(span, frame);
        const y = (vertex + 0.5) * row;
        if (left > right) continue;
        pen.fillStyle = ink.paper;
        pen.fillRect(left, vertex * row, right - left, row);
        drawLine(pen, [left, y], [right, y], ink.alarm, 1, [2, 4]);
        if (this.timeline.times[span.from] >= from) drawCross(pen, [left, y], 6);
        if (this.timeline.times[span.to] <= frame.to)
          drawMark(pen, [right, y], 5, 3, ink.marked, 0);
      }
      if (row > 0.85 * rem() || vertex === selected) {
        frame.labelRow(
          this.data.vertices[vertex].name.slice(0, 20),
          Math.max(6, (vertex + 0.5) * row),
        );
      }
    });
    const { messages, settings } = this.data;
    const { lost } = this.timeline;
    const lines = [];
    for (let index = countBelow(messages.sent, from); messages.sent[index] < frame.to; index++) {
      const { isPayload, isReceipt } = this.timeline.message(index);
      // With no link layer, even a lost signal can block the run.
      const matters = (isPayload && !isReceipt) || (lost.has(index) && !settings.resend);
      if (matters && !hiddenKinds.has(messages.kind[index])) lines.push(index);
    }
    // Too many lines would hide the bands, so then only the chosen vertex's are drawn.
    const tooMany = lines.length > MOST_LINES;
    for (const index of lines) {
      const [sender, receiver] = [messages.from[index], messages.to[index]];
      if (tooMany && sender !== selected && receiver !== selected) continue;
      const start = [frame.x(messages.sent[index]), (sender + 0.5) * row];
      const end = [frame.x(messages.arrives[index]), (receiver + 0.5) * row];
      const { colour } = this.looks[messages.kind[index]];
      if (lost.has(index)) {
        const stop = along(start, end, 0.6);
        drawLine(pen, start, stop, colour, 1.2, [3, 2]);
        drawCross(pen, stop, 3);
      } else {
        drawLine(pen, start, end, colour, 1.2);
      }
    }
    this.#drawOwnActions(frame, row, selected);
    if (tooMany)
      drawText(pen, "chosen vertex only", [frame.width - 4, 0.6 * rem()], ink.text, "right");
    frame.markNow(time);
  }

  /** The pixels that a span of events takes within a frame. Left is beyond right if it has none. */
  #extentOf({ from, to }, frame) {
    const { times } = this.timeline;
    return [Math.max(frame.from, times[from]), Math.min(frame.to, times[to] ?? this.end)].map(
      (time) => frame.x(time),
    );
  }

  /** Draw what crosses no link: operations, messages to oneself, indications and decisions. */
  #drawOwnActions(frame, row, selected) {
    const { timeline } = this;
    const { pen } = frame;
    const height = Math.max(2, Math.min(0.8 * row, 1.3 * rem()));
    for (const span of timeline.ownMessages) {
      const [left, right] = this.#extentOf(span, frame);
      if (left > right || span.to === undefined) continue;
      pen.beginPath();
      pen.ellipse(
        (left + right) / 2,
        (span.vertex + 0.5) * row,
        (right - left) / 2,
        0.4 * height,
        0,
        Math.PI,
        0,
      );
      Object.assign(pen, { strokeStyle: ink.preferred, lineWidth: 1 });
      pen.stroke();
    }
    for (const span of timeline.operations) {
      const [left, right] = this.#extentOf(span, frame);
      if (left > right) continue;
      const { vertex, kind, values, answer } = span;
      const y = (vertex + 0.5) * row;
      pen.fillStyle = tint(answer ? ink.preferred : ink.alarm, 30);
      pen.fillRect(left, y - height / 2, Math.max(2, right - left - 1), height);
      const result = (answer?.[0] ?? null) === null ? "" : ` → ${valueText(answer[0])}`;
      const call = callText(kind, values);
      const fitting = [call + (answer ? result : ", no answer"), call + result, kind].find(
        (text) => pen.measureText(text).width < right - left - 6,
      );
      Object.assign(pen, { fillStyle: ink.text, textAlign: "center" });
      if (fitting && height > 0.8 * rem()) pen.fillText(fitting, (left + right) / 2, y);
    }
    const [first, last] = [frame.from - 1, frame.to].map((time) =>
      countBelow(timeline.moments, timeline.positionAt(time)),
    );
    for (const at of timeline.moments.slice(first, last)) {
      const { type, vertex, kind } = timeline.actionAt(at);
      const isOfABar = type === REQUEST || (type === INDICATION && kind === "done");
      if (isOfABar || (last - first > MOST_LINES && vertex !== selected)) continue;
      const point = [frame.x(timeline.times[at]), (vertex + 0.5) * row];
      drawMark(
        pen,
        point,
        4,
        type === INDICATION ? 3 : 4,
        type === INDICATION ? ink.preferred : ink.text,
      );
    }
  }

  #drawTraffic({ time, hiddenKinds }) {
    const frame = new Frame(byId("traffic"), this.start, this.end, this.data.ticksPerUnit);
    const { kinds } = this.data;
    const shown = kinds.map((_, kind) => kind).filter((kind) => !hiddenKinds.has(kind));
    shown.sort((one, other) => isOverhead(kinds[one]) - isOverhead(kinds[other]));
    const totals = (this.bins[0] ?? []).map((_, bin) =>
      shown.reduce((sum, kind) => sum + this.bins[kind][bin], 0),
    );
    const highest = Math.ceil(Math.max(1, ...totals));
    totals.forEach((_, bin) => {
      const left = Math.round(frame.x(this.start + bin * this.binWidth));
      let top = frame.bottom;
      for (const kind of shown) {
        const height = (this.bins[kind][bin] / highest) * frame.bottom;
        top -= height;
        frame.pen.fillStyle = this.looks[kind].colour;
        frame.pen.fillRect(
          left,
          top,
          Math.round(frame.x(this.start + (bin + 1) * this.binWidth)) - left,
          height,
        );
      }
    });
    frame.labelRow(shortNumber(highest), 0.5 * rem());
    frame.labelRow("0", frame.bottom - 0.4 * rem());
    frame.markNow(time);
  }
}
