// The time slider. Its data come from report/populations.py. Labels reach the page only as text.
"use strict";
(() => {
  const find = (id) => document.getElementById(id);
  if (!find("viewer")) return;
  const data = JSON.parse(find("viewer-data").textContent);
  const [stage, slider, across, up, only, play] = ["stage", "time", "across", "up", "only", "play"].map(find);
  const kinds = data.hasPrediction ? ["observed", "predicted"] : ["observed"];
  const legend = data.labels.length ? data.groups : [];
  const groupOf = new Map(data.groups.flatMap((group) => group.codes.map((code) => [code, group])));

  const WIDTH = 960, PANEL = 440, TOP = 30, SIDE = 380, COLUMNS = 4;
  const HEIGHT = TOP + SIDE + 34 + 22 * Math.ceil(legend.length / COLUMNS);
  const INK = "#1c2733", SOFT = "#566270";
  // matplotlib's markers, as outlines of radius about 1.
  const ring = (corners, radius, turn = 0) => Array.from({ length: corners }, (_, at) => {
    const angle = 2 * Math.PI * (at / corners + turn);
    return [radius(at) * Math.sin(angle), -radius(at) * Math.cos(angle)];
  });
  const cross = (turn) => ring(12, (at) => (at % 3 === 2 ? 0.6 : 1.3), turn - 1 / 24);
  const SHAPES = {
    o: ring(14, () => 1), ".": ring(10, () => 0.7), "^": ring(3, () => 1.35), v: ring(3, () => 1.35, 0.5),
    s: ring(4, () => 1.25, 0.125), D: ring(4, () => 1.25), P: cross(0), X: cross(0.125),
    "*": ring(10, (at) => (at % 2 ? 0.6 : 1.5)),
  };

  function mark(pen, x, y, size, marker, colour) {
    pen.fillStyle = colour;
    pen.beginPath();
    for (const [dx, dy] of SHAPES[marker]) pen.lineTo(x + size * dx, y + size * dy);
    pen.fill();
  }

  function write(pen, text, x, y, { font = "13px", colour = SOFT, align = "left", room } = {}) {
    Object.assign(pen, { font: `${font} Arial, Helvetica, sans-serif`, fillStyle: colour, textAlign: align });
    pen.fillText(text, x, y, room);
  }

  function drawCells(pen, cloud) {
    const place = (points, at) => [
      (points[across.value][at] / data.grid) * PANEL, (1 - points[up.value][at] / data.grid) * SIDE,
    ];
    data.background[0].forEach((_, at) => mark(pen, ...place(data.background, at), 2.2, "o", "#e4e7eb"));
    if (!cloud) return;
    const size = cloud.codes.length > 1000 ? 2.3 : cloud.codes.length > 150 ? 3 : 4;
    pen.globalAlpha = 0.85;
    cloud.codes.forEach((code, at) => {
      if (only.value !== "" && Number(only.value) !== code) return;
      const group = groupOf.get(code) ?? data.groups.at(-1);
      const singledOut = only.value !== "" && group.codes.length > 1;
      mark(pen, ...place(cloud.points, at), size, singledOut ? "o" : group.marker, singledOut ? INK : group.colour);
    });
  }

  function whyEmpty(kind, frame) {
    if (kind === "predicted") return frame.isStart ? "The paths start at this time" : "Not predicted at this time";
    return frame.heldOut ? "The left-out cells are not in the model file" : "No cells were sampled at this time";
  }

  function drawPanel(pen, kind, frame) {
    const cloud = frame[kind];
    const note = kind === "observed" && frame.heldOut ? ", left out of training" : "";
    const title = `${kind === "observed" ? "Observed" : "Predicted"} at time ${frame.time}${note}`;
    write(pen, title, 0, -10, { font: "bold 14px", colour: INK });
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, PANEL, SIDE);
    pen.strokeStyle = "#c3cad2";
    pen.stroke();
    pen.clip();
    drawCells(pen, cloud);
    pen.restore();
    if (cloud) {
      const part = cloud.codes.length < cloud.total ? `${cloud.codes.length.toLocaleString("en")} of ` : "";
      write(pen, `${part}${cloud.total.toLocaleString("en")} cells`, PANEL, -10, { align: "right" });
    } else write(pen, whyEmpty(kind, frame), PANEL / 2, SIDE / 2, { font: "italic 15px", align: "center" });
    write(pen, data.axes[across.value], PANEL / 2, SIDE + 18, { align: "center" });
    pen.rotate(-Math.PI / 2);
    write(pen, data.axes[up.value], -SIDE / 2, -8, { align: "center" });
  }

  function draw(pen) {
    kinds.forEach((kind, at) => {
      pen.save();
      pen.translate(30 + (at + (2 - kinds.length) / 2) * (WIDTH / 2), TOP);
      drawPanel(pen, kind, data.frames[slider.value]);
      pen.restore();
    });
    legend.forEach((group, at) => {
      const x = 38 + (at % COLUMNS) * 230, y = TOP + SIDE + 42 + 22 * Math.floor(at / COLUMNS);
      mark(pen, x, y - 4, 5, group.marker, group.colour);
      write(pen, group.name, x + 13, y, { colour: INK, room: 205 });
    });
  }

  function show() {
    const scale = Math.max(2, window.devicePixelRatio);
    Object.assign(stage, { width: WIDTH * scale, height: HEIGHT * scale });
    const pen = stage.getContext("2d");
    pen.scale(scale, scale);
    draw(pen);
    find("now").textContent = `time ${data.frames[slider.value].time}`;
    slider.setAttribute("aria-valuetext", find("now").textContent);
  }

  let timer = null;
  function setPlaying(playing) {
    clearInterval(timer);
    const advance = () => {
      slider.value = (slider.valueAsNumber + 1) % data.frames.length;
      show();
    };
    timer = playing ? setInterval(advance, Math.min(800, Math.max(120, 8000 / data.frames.length))) : null;
    play.textContent = playing ? "Pause" : "Play";
  }

  for (const list of [across, up]) data.axes.forEach((name, at) => list.add(new Option(name, at)));
  for (const label of data.labels) only.add(new Option(label.name, label.code));
  up.value = 1;
  // Open on a time at which the two sides can be compared, and best on one that the model never saw.
  const both = data.frames.filter((frame) => frame.observed && frame.predicted);
  slider.value = Math.max(0, data.frames.indexOf(both.find((frame) => frame.heldOut) ?? both[(both.length - 1) >> 1]));
  for (const control of [slider, across, up, only]) control.addEventListener("input", show);
  slider.addEventListener("input", () => setPlaying(false));
  play.addEventListener("click", () => setPlaying(timer === null));
  find("save-view").addEventListener("click", () => {
    savePng(`populations_time_${data.frames[slider.value].time}`, WIDTH, HEIGHT, draw);
  });
  show();
})();
