// What the explorer's map and curves share. Users' names reach the page only as text.
"use strict";
const INK = "#1c2733", SOFT = "#566270", FAINT = "#e4e7eb", GREY = "#b4bbc3";
const MISSING = 255; // in packed bytes
const LINE = 19; // of a legend, in pixels

const find = (id) => document.getElementById(id);
const counted = (count) => count.toLocaleString("en");
const rounded = (value) => String(Number(value.toPrecision(2)));

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function mark(pen, x, y, radius, colour) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

function write(pen, text, x, y, { font = "13px", colour = SOFT, align = "left", room } = {}) {
  Object.assign(pen, { font: `${font} Arial, Helvetica, sans-serif`, fillStyle: colour, textAlign: align });
  pen.fillText(text, x, y, room);
}

// Entries follow each other, and wrap. It returns the height that they take.
function drawLegend(pen, entries, top, width) {
  let [x, y] = [0, top + 13];
  pen.font = "13px Arial, Helvetica, sans-serif";
  for (const { name, colour } of entries) {
    const length = 28 + pen.measureText(name).width;
    if (x && x + length > width) [x, y] = [0, y + LINE];
    mark(pen, x + 5, y - 4, 5, colour);
    write(pen, name, x + 14, y, { colour: INK });
    x += length;
  }
  return entries.length ? y - top + 6 : 0;
}

// `draw(pen, width)` returns the height that it took. It is called twice, first only to learn that.
function paint(canvas, draw) {
  const width = canvas.parentElement.clientWidth, scale = Math.max(2, devicePixelRatio), pen = canvas.getContext("2d");
  canvas.width = canvas.height = 1;
  const height = draw(pen, width, { measuring: true });
  Object.assign(canvas, { width: width * scale, height: height * scale });
  pen.scale(scale, scale);
  draw(pen, width, {});
  return (name) => savePng(name, width + 16, height + 16, (sheet) => (sheet.translate(8, 8), draw(sheet, width, {})));
}
