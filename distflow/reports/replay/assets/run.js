// The packed trace, with its vertices' names and how it ends. Earlier traces lack some fields.

const STATUS_OF_A_STOP = {
  blocked: "blocked",
  "max-rounds": "at-limit",
  interrupted: "interrupted",
};

/** A vertex goes by its label, with its id too where the label alone could mean another. */
function namedVertices({ vertices, scale, settings }) {
  const uses = new Map();
  for (const { id, label } of vertices) uses.set(label || id, (uses.get(label || id) ?? 0) + 1);
  return vertices.map(({ capacity_out: capacity, infinite_out: infinite, ...vertex }) => {
    const { id, label } = vertex;
    const withLabel = label && label !== id ? `${id} (${label})` : String(id);
    const name = label && uses.get(label) === 1 ? label : withLabel;
    // Only a flow has a source and a sink.
    const roles = vertex.roles.filter((role) => scale !== null || role === "root");
    const lies = settings.byzantine?.includes(id) ?? false;
    return { uid: null, input: null, ...vertex, name, roles, lies, capacity, infinite };
  });
}

function statusOf({ verdict, error, result }) {
  if (verdict) return verdict.status;
  if (error) return "error";
  if (result.stopped) return STATUS_OF_A_STOP[result.stopped];
  return result.checks.every((check) => check.holds) ? "ok" : "failed-check";
}

/** Where and why a run does not hold, or null. `vertices` are those to mark. */
function faultOf({ end, failingMessage }, places) {
  if (!end || statusOf(end) === "ok") return null;
  const indices = (ids) => (ids ?? []).map((id) => places.get(id));
  const waits = (end.result?.faults?.waiting ?? []).map(({ vertex, waits_for, reason }) => ({
    vertex: places.get(vertex),
    other: places.get(waits_for),
    reason,
  }));
  const named = indices(end.fault?.named);
  const candidates = [end.fault?.vertices, waits.map(({ vertex }) => vertex), named];
  return {
    kind: end.verdict?.kind,
    ...end.fault,
    status: statusOf(end),
    reason: end.error,
    vertices: [...new Set(candidates.find((each) => each?.length) ?? indices(end.active))],
    named,
    waits,
    message: failingMessage,
  };
}

/** A vertex's output, with the neighbours' names in place of any ports. */
function outputOf({ id, neighbours }, vertices, { end, output_is_ports: isPorts }) {
  const named = (value) =>
    Array.isArray(value) ? value.map(named) : (vertices[neighbours[value]]?.name ?? value);
  return isPorts ? named(end.result.outputs[id]) : end.result.outputs[id];
}

export function readRun(packed) {
  const vertices = namedVertices(packed);
  const places = new Map(packed.vertices.map(({ id }, at) => [id, at]));
  const result = packed.end?.result ?? null;
  return {
    ...packed,
    result,
    places,
    states: { ...packed.states, type: packed.states.type.map((type) => packed.types[type]) },
    vertices,
    fault: faultOf(packed, places),
    // γ may have one vertex in each cluster, and so no tree links.
    hasClusters: packed.treeLinks.length > 0 || packed.settings.synchronizer === "gamma",
    notes: packed.end?.remarks ?? result?.notes ?? [],
    sinkSide: result?.cut ? new Set(result.cut.sink_side.map((id) => places.get(id))) : null,
    outputs: result?.outputs ? vertices.map((vertex) => outputOf(vertex, vertices, packed)) : null,
  };
}
