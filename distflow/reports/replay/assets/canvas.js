// Drawing on a canvas in CSS pixels, sharply on any screen.

export const rem = () => Number.parseFloat(getComputedStyle(document.documentElement).fontSize);

/** The style sheet's colours for the current theme, by name. */
export const ink = {};

export function readTheme() {
  const style = getComputedStyle(document.documentElement);
  const names = "paper text quiet faint link flow cut cut-text preferred marked alarm";
  for (const name of names.split(" ")) ink[name] = style.getPropertyValue(`--${name}`).trim();
}

/** A colour that is some percent of the way from the page's own to the given one. */
export const tint = (colour, percent) => `color-mix(in srgb, ${colour} ${percent}%, ${ink.paper})`;

export function clearCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `${0.86 * rem()}px system-ui, sans-serif`;
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function drawLine(pen, from, to, colour, width, dashes = []) {
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.setLineDash(dashes);
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
  pen.setLineDash([]);
}

/** A disc for no corners, or else a regular polygon. Half a corner more turns it by half a side. */
export function drawMark(pen, [x, y], radius, corners, colour, turn = -Math.PI / 2) {
  const sides = Math.floor(corners);
  pen.beginPath();
  if (!sides) pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (let corner = 0; corner < sides; corner++) {
    const angle = turn + (2 * Math.PI * (corner + corners - sides)) / sides;
    pen.lineTo(x + 1.25 * radius * Math.cos(angle), y + 1.25 * radius * Math.sin(angle));
  }
  pen.fillStyle = colour;
  pen.fill();
}

export function drawCross(pen, [x, y], radius) {
  for (const side of [-radius, radius]) {
    drawLine(pen, [x - radius, y - side], [x + radius, y + side], ink.alarm, 2);
  }
}

export function drawText(pen, text, [x, y], colour = ink.quiet, align = "center") {
  Object.assign(pen, { textAlign: align, strokeStyle: ink.paper, lineWidth: 5, lineJoin: "round" });
  if (align === "center") {
    // A link under the text would show between its letters, or pass for a minus sign.
    const reach = pen.measureText(text).width / 2 + 2;
    drawLine(pen, [x - reach, y], [x + reach, y], ink.paper, 1.1 * Number.parseFloat(pen.font));
  } else {
    pen.strokeText(text, x, y);
  }
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

/** The point a share of the way along, and some way to the right of the line. */
export function along([x0, y0], [x1, y1], share, aside = 0) {
  const length = Math.hypot(x1 - x0, y1 - y0) || 1;
  return [
    x0 + (x1 - x0) * share - ((y1 - y0) / length) * aside,
    y0 + (y1 - y0) * share + ((x1 - x0) / length) * aside,
  ];
}
