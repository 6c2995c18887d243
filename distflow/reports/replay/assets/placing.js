// Moves vertices off the links that are not theirs, which would seem to end at them.

const MOST_PAIRS = 40_000;
const PASSES = 60;

/** The shortest way from a link to a point beside it, as a direction and a length, or null. */
function awayFrom([x0, y0], [x1, y1], [x, y]) {
  const length = Math.hypot(x1 - x0, y1 - y0);
  const [dx, dy] = [(x1 - x0) / length, (y1 - y0) / length];
  const [ahead, aside] = [(x - x0) * dx + (y - y0) * dy, (y - y0) * dx - (x - x0) * dy];
  if (!(ahead > 0 && ahead < length)) return null;
  const side = aside < 0 ? -1 : 1;
  return { direction: [-dy * side, dx * side], distance: Math.abs(aside) };
}

/** `points` are in pixels, and stay within `box`. `size` is a vertex's width. */
export function clearOfLinks(points, links, size, box) {
  // In a dense network there is no clear place.
  if (points.length * links.length > MOST_PAIRS || links.length > 3 * points.length) return points;
  const moved = points.map((point) => [...point]);
  const push = (vertex, [dx, dy], distance) => {
    const [x, y] = moved[vertex];
    moved[vertex] = [
      Math.max(box.left, Math.min(x + dx * distance, box.right)),
      Math.max(box.top, Math.min(y + dy * distance, box.bottom)),
    ];
  };
  for (let pass = 0, isClear = false; pass < PASSES && !isClear; pass++) {
    isClear = true;
    for (const vertex of moved.keys()) {
      for (const { u, v } of links) {
        const way = u !== vertex && v !== vertex && awayFrom(moved[u], moved[v], moved[vertex]);
        const lack = way ? 0.6 * size + 3 - way.distance : 0;
        if (lack < 0.5) continue;
        isClear = false;
        push(vertex, way.direction, 0.5 * lack);
        for (const end of [u, v]) push(end, way.direction, -0.2 * lack);
      }
      for (const other of moved.keys()) {
        const gap = [0, 1].map((axis) => moved[vertex][axis] - moved[other][axis]);
        const distance = Math.hypot(...gap);
        if (distance && distance < 1.5 * size) push(vertex, gap, (0.75 * size) / distance - 0.5);
      }
    }
  }
  return moved;
}
