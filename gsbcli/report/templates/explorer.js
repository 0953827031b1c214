// The explorer's map and controls. Its data come from report/explorer.py.
"use strict";
(async () => {
  if (!find("viewer")) return;
  const data = JSON.parse(find("viewer-data").textContent), { observed } = data.clouds, nCells = observed.time.length;
  const [colour, search, only, arm, kind, across, up, slider, play] =
    ["colour", "gene", "only", "arm", "kind", "across", "up", "time", "play"].map(find);
  const chances = data.fates && (await unpack(data.fates.packed));
  const VIRIDIS = ["#440154", "#3b528b", "#21918c", "#5ec962", "#e8d51b"], BLUES = ["#d9d5cc", "#6fb7df", "#0072b2", "#1b1464"];
  let gene = null, time = null, stops = [], timer = null, placed = [], saveMap, saveCurves; // a null time is all

  function ramp(colours) {
    const channels = colours.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
    return Array.from({ length: 101 }, (_, step) => {
      const place = (step / 100) * (colours.length - 1), at = Math.min(Math.floor(place), colours.length - 2);
      return `rgb(${channels[at].map((value, c) => Math.round(value + (place - at) * (channels[at + 1][c] - value)))})`;
    });
  }
  const [timeRamp, valueRamp] = [ramp(VIRIDIS), ramp(BLUES)];

  // `step` gives a cell's place on a ramp of 101 colours.
  function colouring() {
    const [first, last] = [data.times[0], data.times.at(-1)];
    if (colour.value === "label") return { name: "label" };
    if (colour.value === "time") {
      const step = (cloud, at) => Math.round((100 * (data.times[cloud.time[at]] - first)) / (last - first || 1));
      return { name: "time", colours: timeRamp, ends: [first, last], step };
    }
    if (colour.value === "gene") {
      const step = (_, at) => Math.round((100 * gene.levels[at]) / data.genes.topLevel);
      return { name: `${gene.name}, ${data.genes.unit}`, colours: valueRamp, ends: [rounded(gene.least), `${rounded(gene.most)} or more`], step, isRanked: true };
    }
    const name = `probability of the ${data.fates.word} ${data.fates.names[colour.value]}`;
    return { name, colours: valueRamp, ends: ["0%", "100%"], step: (_, at) => chances[colour.value * nCells + at] };
  }

  const shownArms = () => (arm.value === "" ? data.arms.map((_, at) => at) : [Number(arm.value)]);
  const isShown = (label) => only.value === "" || Number(only.value) === label;

  // Each panel's cells, and the times at which it has any.
  function panels() {
    return shownArms().flatMap((own) => kind.value.split(" and ").map((name) => {
      const cloud = data.clouds[name], rows = [...cloud.time.keys()].filter((at) => cloud.arm[at] === own && isShown(cloud.label[at]));
      return { arm: own, kind: name, cloud, rows, times: [...new Set(rows.map((at) => cloud.time[at]))].sort((a, b) => a - b) };
    }));
  }

  // No stop is empty: observed beside predicted cells need both, and a condition without one shows its nearest.
  function findStops(every) {
    const union = (name) => new Set(every.filter((one) => one.kind === name).flatMap((one) => one.times));
    const [first, second] = kind.value.split(" and ").map(union), both = [...first].filter((at) => second?.has(at));
    return (both.length ? both : [...new Set([...first, ...(second ?? [])])]).sort((a, b) => a - b);
  }

  function nearest(times, wanted) {
    const apart = (at) => Math.abs(data.times[at] - data.times[wanted]);
    return wanted === null || !times.length ? null : times.reduce((best, at) => (apart(at) < apart(best) ? at : best));
  }

  // Observed cells are counted in the whole data, of which only a sample may be drawn.
  function countOf(panel, own, drawn) {
    if (panel.kind === "predicted") return `${counted(drawn)} drawn`;
    const fits = ([armAt, timeAt, label]) => armAt === panel.arm && (own === null || timeAt === own) && isShown(label);
    const total = data.counts.filter(fits).reduce((sum, entry) => sum + entry[3], 0);
    return `${counted(total)} cell${total === 1 ? "" : "s"}${drawn < total ? `, ${counted(drawn)} drawn` : ""}`;
  }

  function viewOf(panel) {
    const own = nearest(panel.times, time), rows = panel.rows.filter((at) => own === null || panel.cloud.time[at] === own);
    const when = own === null ? "all times" : `time ${data.times[own]}${data.heldOut.includes(own) ? " (left out of training)" : ""}`;
    const subject = [data.arms[panel.arm], data.labels[only.value]?.name, kind.value !== "observed" && panel.kind];
    return { ...panel, rows, title: [...subject, when].filter(Boolean).join(", "), count: countOf(panel, own, rows.length) };
  }

  function drawCells(pen, view, scheme, [left, top, width, height]) {
    let [wide, high] = [width, height];
    if (data.spans && across.value < 2 && up.value < 2) {
      const [x, y] = [data.spans[across.value], data.spans[up.value]], scale = Math.min(width / x, height / y);
      [wide, high] = [scale * x, scale * y];
    }
    const place = ({ points }, at) => [
      left + width / 2 + (points[across.value][at] / data.grid - 0.5) * wide,
      top + height / 2 - (points[up.value][at] / data.grid - 0.5) * high,
    ];
    const radius = (count) => Math.min(3.6, Math.max(1.3, 0.035 * Math.sqrt(wide * high) / count ** 0.25));
    pen.save();
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.strokeStyle = "#c3cad2";
    pen.stroke();
    pen.clip();
    if (view.cloud !== observed || view.rows.length < nCells) {
      for (let at = 0; at < nCells; at += Math.ceil(nCells / 4000)) mark(pen, ...place(observed, at), radius(Math.min(nCells, 4000)), "#eef0f3");
    }
    const { cloud } = view, size = radius(view.rows.length);
    // Cells that show a gene lie on top, as in scanpy.
    for (const at of scheme.isRanked ? [...view.rows].sort((a, b) => gene.levels[a] - gene.levels[b]) : view.rows) {
      const own = scheme.colours ? scheme.colours[scheme.step(cloud, at)] ?? SOFT : data.labels[cloud.label[at]]?.colour ?? data.otherColour;
      const [x, y] = place(cloud, at);
      mark(pen, x, y, size, own);
      placed.push([x, y, cloud, at]);
    }
    pen.restore();
  }

  function drawKey(pen, scheme, views, top, width) {
    if (!scheme.colours) return drawLegend(pen, only.value === "" ? data.legend : [data.labels[only.value]], top, width);
    write(pen, scheme.name, 0, top + 13, { colour: INK, room: width });
    scheme.colours.forEach((own, step) => ((pen.fillStyle = own), pen.fillRect(2 * step, top + 20, 2.5, 10)));
    write(pen, scheme.ends[0], 0, top + 44, { font: "12px" });
    write(pen, scheme.ends[1], 202, top + 44, { font: "12px", align: "right" });
    if (views.some(({ cloud, rows }) => rows.some((at) => scheme.step(cloud, at) === MISSING))) {
      mark(pen, 226, top + 25, 5, SOFT);
      write(pen, "not computed", 236, top + 29);
    }
    return 50;
  }

  function drawMap(views, scheme, pen, width, { measuring }) {
    const columns = Math.max(1, Math.min(views.length, Math.floor(width / 300), views.length === 4 ? 2 : 3));
    const step = width / columns, inner = Math.min(step - 30, 760), height = Math.min(0.85 * inner, 390), row = height + 64;
    placed = [];
    for (const [at, view] of measuring ? [] : views.entries()) {
      const [left, top] = [20 + step * (at % columns), 38 + row * Math.floor(at / columns)];
      write(pen, view.title, left, top - 23, { font: "bold 14px", colour: INK, room: inner });
      write(pen, view.count, left, top - 7);
      drawCells(pen, view, scheme, [left, top, inner, height]);
      write(pen, data.axes[across.value], left + inner / 2, top + height + 15, { font: "12px", align: "center" });
      pen.save();
      pen.rotate(-Math.PI / 2);
      write(pen, data.axes[up.value], -top - height / 2, left - 6, { font: "12px", align: "center" });
      pen.restore();
    }
    const top = row * Math.ceil(views.length / columns);
    return top + drawKey(pen, scheme, views, top, width);
  }

  function show() {
    const every = panels();
    stops = findStops(every);
    time = nearest(stops, time);
    Object.assign(slider, { max: stops.length, value: time === null ? 0 : 1 + stops.indexOf(time) });
    find("now").textContent = time === null ? "all times" : `time ${data.times[time]}`;
    slider.setAttribute("aria-valuetext", find("now").textContent);
    find("gene-view").hidden = !gene;
    find("about-predicted").hidden = kind.value === "observed";
    const views = every.map(viewOf), scheme = colouring();
    saveMap = paint(find("stage"), (...sheet) => drawMap(views, scheme, ...sheet));
    find("stage").ariaLabel = `${views.map((view) => `${view.title}: ${view.count}`).join("; ")}. Coloured by ${scheme.name}.`;
    if (!gene) return;
    const charts = chartsOf(gene, data.genes, shownArms(), data.arms);
    saveCurves = paint(find("curves"), (pen, width) => charts.reduce((top, chart) => top + drawChart(pen, gene, chart, top, width, data.genes), 0));
    find("curves").ariaLabel = charts.map((chart) => `${gene.name} ${chart.title}`).join("; ");
  }

  function setPlaying(playing) {
    clearInterval(timer);
    const advance = () => ((time = stops[(stops.indexOf(time) + 1) % stops.length] ?? null), show());
    timer = playing ? setInterval(advance, Math.min(900, Math.max(150, 8000 / stops.length))) : null;
    play.textContent = playing ? "Pause" : "Play";
    if (playing) advance();
  }

  async function loadGene(at) {
    gene = await readGene(data.genes, at, nCells);
    Object.assign(colour.querySelector("[value=gene]"), { text: gene.name });
  }

  async function lookUp() {
    const text = search.value, at = placeOfGene(data.genes, text), like = genesLike(data.genes, text);
    find("gene-names").replaceChildren(...like.map((name) => new Option(name)));
    find("gene-status").textContent = at < 0 && !like.length ? `This page holds no gene like “${text}”.` : "";
    if (at < 0) return;
    await loadGene(at);
    [colour.value, kind.value] = ["gene", "observed"];
    show();
  }

  function offer(list, entries, title) {
    const parent = title ? list.appendChild(Object.assign(document.createElement("optgroup"), { label: title })) : list;
    parent.append(...entries.map(([text, value]) => new Option(text, value ?? text)));
  }
  const numbered = (names) => names.map((name, at) => [name, at]);
  offer(colour, data.labels.length ? [["label"], ["time"]] : [["time"]]);
  if (data.genes) offer(colour, [["gene"]], "gene");
  if (data.fates) offer(colour, numbered(data.fates.names), `${data.fates.word} probability`);
  offer(only, numbered(data.labels.map((label) => label.name)));
  offer(arm, [...(data.arms.length > 1 ? [["side by side", ""]] : []), ...numbered(data.arms)]);
  offer(kind, data.clouds.predicted ? [["observed"], ["predicted"], ["observed and predicted"]] : [["observed"]]);
  for (const list of [across, up]) offer(list, numbered(data.axes));
  up.value = 1;
  for (const list of [only, arm, kind]) list.parentElement.hidden = list.length < 2;
  for (const list of [across, up]) list.parentElement.hidden = list.length < 3;
  search.parentElement.hidden = !data.genes;

  // Predicted cells have neither fates nor measured genes.
  const needsObserved = () => !["label", "time"].includes(colour.value);
  colour.addEventListener("input", () => needsObserved() && (kind.value = "observed"));
  kind.addEventListener("input", () => kind.value !== "observed" && needsObserved() && (colour.selectedIndex = 0));
  for (const control of [colour, only, arm, kind, across, up]) control.addEventListener("input", show);
  slider.addEventListener("input", () => ((time = stops[slider.value - 1] ?? null), setPlaying(false), show()));
  play.addEventListener("click", () => setPlaying(timer === null));
  search.addEventListener("input", lookUp);
  search.addEventListener("keydown", ({ key }) => {
    if (key !== "Enter" || placeOfGene(data.genes, search.value) >= 0) return;
    search.value = genesLike(data.genes, search.value)[0] ?? search.value;
    lookUp();
  });
  for (const link of data.genes ? document.querySelectorAll(".genes a") : []) {
    link.addEventListener("click", () => ((search.value = link.textContent), lookUp()));
  }
  find("stage").addEventListener("pointermove", ({ offsetX, offsetY, target }) => {
    const [, , cloud, at] = placed.findLast(([x, y]) => Math.hypot(x - offsetX, y - offsetY) < 5) ?? [];
    target.title = cloud ? [data.labels[cloud.label[at]]?.name, `time ${data.times[cloud.time[at]]}`].filter(Boolean).join(", ") : "";
  });
  find("save-view").addEventListener("click", () => saveMap(`cells_${find("now").textContent.replace(" ", "_")}`));
  find("save-curves").addEventListener("click", () => saveCurves(`curves_${gene.name}`));
  addEventListener("resize", show);
  if (data.genes) await loadGene(0);
  show();
})();
