// The time slider. Its data come from report/viewer.py. Labels reach the page only as text.
"use strict";
(() => {
  const find = (id) => document.getElementById(id);
  if (!find("viewer")) return;
  const data = JSON.parse(find("viewer-data").textContent);
  const [stage, slider, across, up, only, kind, play] = ["stage", "time", "across", "up", "only", "kind", "play"].map(find);
  const kinds = data.hasPrediction ? ["observed", "predicted"] : ["observed"];
  // With conditions, they stand side by side and the kind of cells is a choice.
  const panels = () => (data.arms.length > 1
    ? data.arms.map((_, arm) => ({ arm, kind: kind.value }))
    : kinds.map((one) => ({ arm: 0, kind: one })));

  const WIDTH = 960, PANEL = 440, TOP = 30, SIDE = 380, ROW = SIDE + 60, COLUMNS = 4;
  const ROWS = Math.ceil(data.arms.length / 2);
  const HEIGHT = ROWS * ROW + 8 + 22 * Math.ceil(data.legend.length / COLUMNS);
  const INK = "#1c2733", SOFT = "#566270";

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

  function drawCells(pen, cloud) {
    let [width, height] = [PANEL, SIDE];
    if (data.spans && across.value < 2 && up.value < 2) {
      const [x, y] = [data.spans[across.value], data.spans[up.value]], scale = Math.min(PANEL / x, SIDE / y);
      [width, height] = [scale * x, scale * y];
    }
    const place = (points, at) => [
      PANEL / 2 + (points[across.value][at] / data.grid - 0.5) * width,
      SIDE / 2 - (points[up.value][at] / data.grid - 0.5) * height,
    ];
    data.background[0].forEach((_, at) => mark(pen, ...place(data.background, at), 2.2, "#e4e7eb"));
    if (!cloud) return;
    const size = cloud.codes.length > 1000 ? 1.9 : cloud.codes.length > 150 ? 2.6 : 3.4;
    pen.globalAlpha = 0.9;
    cloud.codes.forEach((code, at) => {
      if (only.value !== "" && Number(only.value) !== code) return;
      mark(pen, ...place(cloud.points, at), size, data.labels[code]?.colour ?? data.otherColour);
    });
  }

  function whyEmpty(kind, frame, arm) {
    if (kind === "predicted") return frame.arms[arm].isStart ? "The paths start at this time" : "Not predicted at this time";
    return frame.heldOut ? "The left-out cells are not in the model file" : "No cells were sampled at this time";
  }

  function drawPanel(pen, { arm, kind }, frame) {
    const cloud = frame.arms[arm][kind];
    const note = kind === "observed" && frame.heldOut ? ", left out of training" : "";
    const subject = data.arms[arm] ? `${data.arms[arm]}, ${kind}` : kind[0].toUpperCase() + kind.slice(1);
    write(pen, `${subject} at time ${frame.time}${note}`, 0, -10, { font: "bold 14px", colour: INK, room: PANEL - 125 });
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
    } else write(pen, whyEmpty(kind, frame, arm), PANEL / 2, SIDE / 2, { font: "italic 15px", align: "center" });
    write(pen, data.axes[across.value], PANEL / 2, SIDE + 18, { align: "center" });
    pen.rotate(-Math.PI / 2);
    write(pen, data.axes[up.value], -SIDE / 2, -8, { align: "center" });
  }

  function draw(pen) {
    panels().forEach((panel, at, all) => {
      pen.save();
      pen.translate(30 + (all.length > 1 ? at % 2 : 0.5) * (WIDTH / 2), TOP + ROW * (at >> 1));
      drawPanel(pen, panel, data.frames[slider.value]);
      pen.restore();
    });
    data.legend.forEach((group, at) => {
      const x = 38 + (at % COLUMNS) * 230, y = ROWS * ROW + 14 + 22 * Math.floor(at / COLUMNS);
      mark(pen, x, y - 4, 5, group.colour);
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
  data.labels.forEach((label, code) => only.add(new Option(label.name, code)));
  for (const one of kinds) kind.add(new Option(one));
  up.value = 1;
  // Open on a time at which the two sides can be compared, and best on one that the model never saw.
  const both = data.frames.filter((frame) => frame.arms.every((arm) => arm.observed && arm.predicted));
  slider.value = Math.max(0, data.frames.indexOf(both.find((frame) => frame.heldOut) ?? both[(both.length - 1) >> 1]));
  for (const control of [slider, across, up, only, kind]) control.addEventListener("input", show);
  slider.addEventListener("input", () => setPlaying(false));
  play.addEventListener("click", () => setPlaying(timer === null));
  find("save-view").addEventListener("click", () => {
    savePng(`populations_time_${data.frames[slider.value].time}`, WIDTH, HEIGHT, draw);
  });
  show();
})();
