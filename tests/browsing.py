"""Making a replay page, and reading it in a browser."""

import json
import re

import distflow


def traced(tmp_path, network, **options):
    distflow.run(network, trace=tmp_path / "trace", **options)
    events = [json.loads(line) for line in (tmp_path / "trace").read_text().splitlines()[1:-1]]
    return distflow.replay(trace=tmp_path / "trace").html, events


def position(page):
    return int(re.match(r"event ([\d,]+)", page.text_content("#event"))[1].replace(",", ""))


def seek(page, time):
    page.locator("#time").fill(str(round(time * 1e6)))


def rows(page, table):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"{table} tr").evaluate_all(cells)


def choose(page, name):
    page.select_option("#vertex", label=name)
    page.evaluate("() => document.activeElement.blur()")


def event_line(page):
    return page.text_content("#event").partition(": ")[2]


def chosen(page):
    return page.get_attribute(".vertex.selected", "title")


def marked(page):
    return page.locator(".vertex.at-fault").evaluate_all("all => all.map(each => each.title)")


def press(page, key, times=1):
    """Quicker than the keyboard. After each press: the event, its causes, and the vertices."""
    return page.evaluate(_PRESS, [key, times])


_PRESS = """([key, times]) => Array.from({ length: times }, () => {
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
  return {
    event: texts("#event")[0].replace(/^.*?: /, ""), clock: texts("#clock")[0],
    causes: texts("#causes button"), values: texts(".vertex .value"), names: texts(".vertex .name"),
    excesses: texts(".vertex .excess"), crashed: texts(".vertex.crashed").length,
  };
})"""


def centres(page):
    middle = "const { x, y, width } = v.getBoundingClientRect(), r = width / 2"
    script = f"all => all.map((v) => {{ {middle}; return [v.title, [x + r, y + r, r]] }})"
    return dict(page.locator(".vertex").evaluate_all(script))


def marks(page):
    """Draw the page again, and return the colour and the centre of each shape on the map."""
    return page.evaluate(f"() => ({MARKS})()")


MARKS = """() => {
  const found = [], pen = CanvasRenderingContext2D.prototype;
  const { arc, lineTo, fill, beginPath } = pen;
  let points = [];
  pen.beginPath = function () { points = []; beginPath.call(this) };
  pen.arc = function (x, y, ...rest) { points.push([x, y]); arc.call(this, x, y, ...rest) };
  pen.lineTo = function (x, y) { points.push([x, y]); lineTo.call(this, x, y) };
  pen.fill = function () {
    const mean = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
    if (this.canvas.id === "network") found.push([this.fillStyle, mean(0), mean(1)]);
    fill.call(this);
  };
  document.getElementById("layout").dispatchEvent(new Event("change"));
  Object.assign(pen, { arc, lineTo, fill, beginPath });
  return found;
}"""


def drawn(page):
    """Draw the page again, and return the map's texts, its lines' colours, and every flaw."""
    return page.evaluate(_DRAWN)


_DRAWN = """() => {
  const texts = [], lines = [], chart = [], discs = [], flaws = [];
  const pen = CanvasRenderingContext2D.prototype;
  const { fillText, stroke, fill } = pen;
  pen.fillText = function (text, x, y) {
    const frame = this.canvas.getBoundingClientRect(), size = this.measureText(text);
    const [across, down] = [frame.left + x, frame.top + y];
    texts.push({
      text, frame, on: this.canvas.id,
      left: across - size.actualBoundingBoxLeft, right: across + size.actualBoundingBoxRight,
      top: down - size.actualBoundingBoxAscent, bottom: down + size.actualBoundingBoxDescent,
    });
    fillText.call(this, text, x, y);
  };
  pen.stroke = function () {
    if (this.canvas.id === "network") lines.push(this.strokeStyle);
    if (this.canvas.id === "space-time") chart.push([this.strokeStyle, this.getLineDash().length]);
    stroke.call(this);
  };
  pen.fill = function () {
    discs.push(this.fillStyle);
    fill.call(this);
  };
  document.getElementById("layout").dispatchEvent(new Event("change"));
  Object.assign(pen, { fillText, stroke, fill });

  const frame = document.getElementById("stage").getBoundingClientRect();
  for (const tag of document.querySelectorAll(".vertex > *")) {
    if (tag.matches(".value") && tag.offsetWidth > tag.parentElement.offsetWidth)
      flaws.push(`${tag.textContent} is wider than its vertex`);
    const box = tag.getBoundingClientRect().toJSON();
    if (box.width) texts.push({ ...box, frame, text: tag.textContent, on: "network" });
  }
  const isWithin = (box, { left, right, top, bottom }) =>
    box.left > left - 1 && box.right < right + 1 && box.top > top - 1 && box.bottom < bottom + 1;
  texts.forEach((one, at) => {
    if (!isWithin(one, one.frame)) flaws.push(`${one.text} is clipped`);
    for (const other of texts.slice(0, at)) {
      const across = Math.min(one.right, other.right) - Math.max(one.left, other.left);
      const down = Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);
      if (across > 1 && down > 1) flaws.push(`${one.text} overlaps ${other.text}`);
    }
  });
  for (const part of document.querySelectorAll("html, header p, output, #key, aside, .wide")) {
    if (part.scrollWidth > part.clientWidth + 1) flaws.push(`${part.id || part.tagName} overflows`);
  }
  for (const link of document.querySelectorAll("#messages td:last-child .link")) {
    if (link.offsetHeight > link.offsetWidth) flaws.push(`${link.textContent} is squeezed`);
  }
  const onTheMap = texts.filter(({ on }) => on === "network");
  const chartTexts = texts.filter(({ on }) => on === "space-time").map(({ text }) => text);
  return { texts: onTheMap.map(({ text }) => text), chartTexts, lines, chart, discs, flaws };
}"""


def at_every_width(page):
    """What `drawn` finds on a phone, a projector and a laptop, none of which may have a flaw."""
    for width, height in ((390, 844), (1024, 768), (1280, 800)):
        page.set_viewport_size({"width": width, "height": height})
        found = drawn(page)
        assert not found["flaws"], (width, found["flaws"])
        yield found
