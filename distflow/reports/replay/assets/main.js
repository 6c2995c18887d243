// The moment being shown, and the controls that move it.

import { Badges } from "./badges.js";
import { readTheme } from "./canvas.js";
import { Charts } from "./charts.js";
import { byId, fillSelect, looksOf, setText } from "./format.js";
import { describeRun, listBottleneck, listChecks } from "./heading.js";
import { Inspector } from "./inspector.js";
import { MessageList } from "./messages.js";
import { NetworkView } from "./network.js";
import { Panels } from "./panels.js";
import { readRun } from "./run.js";
import { Story } from "./story.js";
import { FAULT, STATE, STEP, Timeline } from "./timeline.js";
import { Zoom } from "./zoom.js";

const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 5, 10, 25, 100];

const data = readRun(JSON.parse(byId("data").textContent));
const timeline = new Timeline(data);
const looks = looksOf(data.kinds);
const story = new Story(timeline);
const badges = new Badges(timeline);
const view = {
  position: data.fault ? timeline.length : timeline.positionAt(timeline.start),
  time: data.fault ? timeline.end : timeline.start,
  // After a step by round, every vertex is shown as it was after this round.
  round: null,
  selected:
    data.fault?.vertices[0] ??
    Math.max(
      0,
      data.vertices.findIndex((vertex) => vertex.roles.includes("root")),
    ),
  hiddenKinds: new Set(),
};
const zoom = new Zoom(render);
const network = new NetworkView(timeline, looks, badges, zoom, select);
const parts = [
  network,
  new Charts(timeline, looks, seekTime),
  new Inspector(timeline),
  new MessageList(timeline, story, visit),
  new Panels(timeline, story, looks, (kind, shown) => {
    view.hiddenKinds[shown ? "delete" : "add"](kind);
    render();
  }),
];
let frameRequest = null;

function render() {
  view.layout = byId("layout").value;
  view.shown = byId("shown").value;
  view.showClusters = byId("clusters").checked && data.hasClusters;
  view.listsOverhead = byId("overhead").checked;
  for (const part of parts) part.draw(view);
  byId("time").value = view.time;
}

function select(vertex) {
  view.selected = vertex;
  byId("vertex").value = vertex;
  render();
  zoom.reveal(network.points[vertex]);
}

function seekTime(time) {
  view.time = Math.max(timeline.start, Math.min(time, timeline.end));
  view.position = timeline.positionAt(view.time);
  view.round = null;
  render();
}

function seekEvent(position) {
  pause();
  view.position = Math.max(timeline.first, Math.min(position, timeline.length));
  view.round = null;
  view.time = Math.max(timeline.start, timeline.times[view.position - 1] ?? 0);
  render();
}

/** Go to an event, and choose the vertex at which it happens. */
function visit(at) {
  seekEvent(at + 1);
  select(timeline.eventAt(at).vertex ?? view.selected);
}

function isHidden(at) {
  const { type, index } = timeline.eventAt(at);
  if (type === FAULT) return false;
  if (type !== STATE) return view.hiddenKinds.has(data.messages.kind[index]);
  return !byId("steps").checked && data.states.type[index] === STEP;
}

function stepEvent(direction) {
  let position = view.position + direction;
  while (position > timeline.first && position <= timeline.length && isHidden(position - 1))
    position += direction;
  seekEvent(position);
}

function stepRound(direction) {
  // Two rounds can end at one moment, so from one round the next is found by its number.
  const measure = view.round ? "round" : "position";
  const isBeyond = (stop) => direction * (stop[measure] - view[measure]) > 0;
  const stop = direction > 0 ? timeline.stops.find(isBeyond) : timeline.stops.findLast(isBeyond);
  if (stop) {
    pause();
    Object.assign(view, stop);
    render();
  } else {
    seekEvent(direction > 0 ? timeline.length : 0);
  }
}

function pause() {
  cancelAnimationFrame(frameRequest);
  frameRequest = null;
  setText(byId("play"), "Play");
}

function togglePlay() {
  if (frameRequest !== null) return pause();
  if (view.position === timeline.length) seekTime(0);
  let before = performance.now();
  const advance = () => {
    // A hidden tab gets no frames, and should not leap ahead when it is shown again.
    const seconds = Math.min(0.25, (performance.now() - before) / 1000);
    before = performance.now();
    frameRequest = requestAnimationFrame(advance);
    seekTime(view.time + seconds * Number(byId("speed").value) * data.ticksPerUnit);
    if (view.position === timeline.length) pause();
  };
  frameRequest = requestAnimationFrame(advance);
  setText(byId("play"), "Pause");
}

function changeSpeed(steps) {
  const menu = byId("speed");
  menu.selectedIndex = Math.max(0, Math.min(menu.selectedIndex + steps, SPEEDS.length - 1));
}

function switchLayout() {
  byId("layout").selectedIndex = 1 - byId("layout").selectedIndex;
  render();
}

const KEYS = {
  " ": togglePlay,
  ArrowRight: () => stepEvent(1),
  ArrowLeft: () => stepEvent(-1),
  ArrowDown: () => stepRound(1),
  ArrowUp: () => stepRound(-1),
  Home: () => seekEvent(0),
  End: () => seekEvent(timeline.length),
  "+": () => changeSpeed(1),
  "=": () => changeSpeed(1),
  "-": () => changeSpeed(-1),
  l: switchLayout,
  z: () => zoom.by(2, network.pointInView(view.selected)),
  x: () => zoom.by(0.5, network.pointInView(view.selected)),
};
const BUTTONS = {
  play: " ",
  "event-on": "ArrowRight",
  "event-back": "ArrowLeft",
  "round-on": "ArrowDown",
  "round-back": "ArrowUp",
  "zoom-in": "z",
  "zoom-out": "x",
};

for (const [id, key] of Object.entries(BUTTONS)) byId(id).addEventListener("click", KEYS[key]);

// Space presses a control that was reached with the keyboard. After a click it plays instead.
let [usesPointer, wasClicked] = [false, false];
document.addEventListener("pointerdown", () => {
  [usesPointer, wasClicked] = [true, true];
});
document.addEventListener("focusin", () => {
  wasClicked = usesPointer;
});
document.addEventListener("keydown", (event) => {
  usesPointer = false;
  if (event.key === " " && wasClicked) document.activeElement.blur();
  const isInAMenu = document.activeElement.closest("select");
  const presses =
    event.key === " " && document.activeElement.matches("button, summary, [type=checkbox]");
  const isTaken = presses || isInAMenu || event.ctrlKey || event.metaKey || event.altKey;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (isTaken || !Object.hasOwn(KEYS, key)) return;
  event.preventDefault();
  KEYS[key]();
});
fillSelect(
  byId("speed"),
  SPEEDS.map((speed) => [speed, `${speed}×`]),
);
fillSelect(byId("shown"), badges.choices());
fillSelect(
  byId("vertex"),
  data.vertices.map(({ name }, at) => [at, name]),
);
byId("speed").value = 1;
byId("time").min = timeline.start;
byId("to-fault").hidden = !data.fault;
byId("to-fault").addEventListener("click", () => visit(timeline.length - 1));
byId("time").max = timeline.end;
byId("clusters-option").hidden = !data.hasClusters;
byId("time").addEventListener("input", (event) => seekTime(Number(event.target.value)));
byId("vertex").addEventListener("change", (event) => select(Number(event.target.value)));
for (const id of ["layout", "shown", "clusters", "overhead"])
  byId(id).addEventListener("change", render);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  readTheme();
  render();
});
readTheme();
describeRun(timeline, story, badges);
listBottleneck(data, select);
listChecks(data);
new ResizeObserver(render).observe(byId("stage"));
select(view.selected);
