// What holds for the whole run: its settings, warnings, key, bottleneck and checks.

import { amountText } from "./amounts.js";
import { buttonFor, byId, fillTable, setText, valueText } from "./format.js";
import { CHOOSE, DRAW, INDICATION, REQUEST } from "./timeline.js";

const GREEK = { alpha: "α", beta: "β", gamma: "γ" };

const MOST_WAITS = 5;

/** An error's own text has the input's ids, so it comes with the map's names for them. */
function faultText({ fault, vertices }, story) {
  const { status, reason, waits, named } = fault;
  const fails = status === "error" || status === "failed-check";
  const lines = [`The run ${fails ? "failed" : "is incomplete"}: ${story.describeFault()}.`];
  for (const { vertex, other, reason: why } of waits.slice(0, MOST_WAITS)) {
    const whom = other === undefined ? ":" : ` for ${vertices[other].name},`;
    lines.push(`${vertices[vertex].name} waits${whom} ${why}.`);
  }
  const renamed = [...new Set([...fault.vertices.slice(0, 1), ...named])]
    .map((vertex) => vertices[vertex])
    .filter(({ id, name }) => id !== name)
    .map(({ id, name }) => `'${id}' is ${name}`);
  if (reason) lines.push(reason);
  if (reason && renamed.length) lines.push(`On the map, ${renamed.join(" and ")}.`);
  return lines.join("\n");
}

function leftOut({ data, first, start, firstWholeRound }) {
  const { lacksOverhead, events } = data.window;
  if (!first && !lacksOverhead) return "";
  const missing = [
    lacksOverhead && "all acks, synchronizer signals and link receipts",
    first &&
      `everything before time ${(start / data.ticksPerUnit).toFixed(2)}${firstWholeRound > 1 ? `, so it is whole from round ${firstWholeRound} on` : ""}`,
  ];
  const advice = first ? " For an earlier part, stop the run sooner with --max-rounds." : "";
  return `The run has ${events.toLocaleString("en")} events, too many for a page. It leaves out ${missing.filter(Boolean).join(", and ")}.${advice}`;
}

export function describeRun(timeline, story, badges) {
  const { data } = timeline;
  const { title, settings, result, fault, cutOff, vertices, scale } = data;
  const { protocol, mode, synchronizer, links, delay, seed } = settings;
  const params = Object.entries(settings.params ?? {}).map(
    ([key, value]) => `${key}=${valueText(value)}`,
  );
  const how = [
    [protocol, ...params].join(" "),
    Object.hasOwn(GREEK, synchronizer) ? GREEK[synchronizer] : (synchronizer ?? mode),
    links && `${links} links`,
    delay && `delay ${delay}, seed ${seed ?? 0}`,
    ...["loss", "duplicate", "crash", "down", "byzantine"].map(
      (key) => settings[key] && `${key} ${[settings[key]].flat().join(", ")}`,
    ),
    settings.resend && "resend",
    settings.coin_seed && settings.coin_seed !== seed && `coin seed ${settings.coin_seed}`,
    settings.ids && settings.ids !== "index" && `ids ${settings.ids}`,
  ];
  const value = result?.value ?? null;
  const facts = [
    vertices.length === 1 ? "1 vertex" : `${vertices.length} vertices`,
    ...how,
    value !== null && `maximum flow ${value.toLocaleString("en")}`,
  ];
  document.title = title;
  setText(byId("title"), title);
  setText(byId("summary"), facts.filter(Boolean).join(" · "));
  const warning =
    (cutOff && "This trace was cut off. It is shown up to its last whole line.") ||
    (fault && faultText(data, story));
  const drawingError = badges.error && `The protocol's drawing has an error: ${badges.error}.`;
  setText(byId("notes"), [...data.notes, drawingError].filter(Boolean).join(" "));
  const warnings = [warning, leftOut(timeline)].filter(Boolean).join("\n");
  setText(byId("warning"), warnings);
  byId("warning").hidden = !warnings;
  const flowKey =
    "Yellow: excess (zoom in if its number is missing). Blue arrow: flow/capacity. Grey vertex: source side. Dashed orange: the cut so far. Orange number: on that cut or the final one. ";
  const clusterKey = data.hasClusters
    ? "Shaded: a tree. Large halo: its leader. Purple dots: a preferred link. "
    : "";
  const linkKey =
    (scale === null && data.told.includes("weights") ? "On a link: its weight. " : "") +
    (badges.drawings.some(({ ports }) => ports !== undefined)
      ? "Green: a link that both ends mark, or with an arrow, that one end marks. "
      : "");
  const faultKey =
    (data.lost.length ? "Red cross: a message that never arrives. " : "") +
    (data.outages.length ? "Red dotted link: down. " : "") +
    (timeline.downtimes.flat().length ? "Red dashed vertex: crashed. " : "") +
    (vertices.some(({ lies }) => lies) ? "Double red border: a liar. " : "") +
    (timeline.operations.length ? "▶: the request being served. " : "") +
    (timeline.ownMessages.length ? "↻: a message to itself. " : "") +
    (fault?.vertices.length ? "Red ring: where the run fails or waits. " : "");
  const keys = "Keys: space, ← → event, ↑ ↓ round, Home, End, + −, L, Z X zoom.";
  setText(byId("key"), (scale === null ? "" : flowKey) + linkKey + clusterKey + faultKey + keys);
  const actions = timeline.moments.map((at) => timeline.actionAt(at));
  const types = new Set(actions.filter(({ kind }) => kind !== "done").map(({ type }) => type));
  const parts = [
    "a row is a vertex",
    timeline.hasRounds && "a band is a round",
    types.has(REQUEST) && "a bar is an operation",
    types.has(INDICATION) && "▲ an indication",
    (types.has(DRAW) || types.has(CHOOSE)) && "◆ a draw or a choice",
  ];
  setText(byId("space-time-caption"), `Space and time: ${parts.filter(Boolean).join(", ")}`);
}

/** The arcs from the source's side of the final cut to the sink's, which are all full. */
export function listBottleneck({ vertices, sinkSide, scale }, onSelect) {
  const rows = vertices.flatMap(({ name, neighbours, capacity }, u) =>
    neighbours.flatMap((v, port) => {
      if (!sinkSide || sinkSide.has(u) || !sinkSide.has(v) || !Number(capacity[port])) return [];
      const arc = buttonFor(`${name} → ${vertices[v].name}`, () => onSelect(u));
      return [[arc, amountText(capacity[port], scale)]];
    }),
  );
  byId("bottleneck-part").hidden = rows.length === 0;
  // A long list would push the chosen vertex out of sight.
  byId("bottleneck-part").open = rows.length <= 8;
  fillTable(byId("bottleneck"), ["arc of the minimum cut", "capacity"], rows);
}

export function listChecks(data) {
  const checks = data.result?.checks ?? [];
  const failed = checks.filter((check) => !check.holds).length;
  const verdict = failed
    ? `${failed} of ${checks.length} checks FAIL`
    : checks.length === 1
      ? "The one check holds"
      : `All ${checks.length} checks hold`;
  setText(byId("verdict"), checks.length ? verdict : "No checks were made");
  const rows = checks.map(({ name, measured, relation, limit, holds }) => [
    name,
    `${valueText(measured)} ${relation === "==" ? "=" : "≤"}\u00a0${valueText(limit)}`,
    holds ? "ok" : "FAILS",
  ]);
  fillTable(byId("checks"), null, rows);
  checks.forEach(({ holds }, row) => {
    byId("checks").rows[row].classList.toggle("fails", !holds);
  });
  if (failed) document.querySelector("aside").prepend(byId("verdict").parentElement);
}
