// The explorer's genes: finding one, and drawing its curves. report/gene_search.py packs them.
"use strict";
const MOST_NAMED_CURVES = 8, MOST_SUGGESTIONS = 30;

function genesLike(genes, text) {
  const wanted = text.trim().toLowerCase(), place = (name) => name.toLowerCase().indexOf(wanted);
  const found = genes.names.filter((name) => place(name) >= 0);
  return [...found.filter((name) => !place(name)), ...found.filter(place)].slice(0, MOST_SUGGESTIONS);
}

function placeOfGene(genes, text) {
  const exact = genes.names.indexOf(text.trim()), wanted = text.trim().toLowerCase();
  return exact >= 0 ? exact : genes.names.findIndex((name) => name.toLowerCase() === wanted);
}

// A gene is four floats (the ranges of its cells and curves), a byte for each cell, and three for each point.
async function readGene(genes, at, nCells) {
  const size = 16 + nCells + 3 * genes.series.length * genes.times.length;
  const start = size * (at % genes.perBlock), block = await unpack(genes.blocks[Math.floor(at / genes.perBlock)]);
  const bytes = block.slice(start, start + size), [least, most, low, high] = new Float32Array(bytes.buffer, 0, 4);
  const series = genes.series.map((one, number) => {
    const points = genes.times.map((time, step) => {
      const first = 16 + nCells + 3 * (number * genes.times.length + step);
      const values = Array.from(bytes.subarray(first, first + 3), (byte) => (byte === MISSING ? NaN : low + (byte / 254) * (high - low)));
      return { time, mean: values[0], low: values[1], high: values[2] };
    });
    return { ...one, points: points.filter((point) => !Number.isNaN(point.mean)) };
  });
  return { name: genes.names[at], levels: bytes.subarray(16, 16 + nCells), least, most, low, high, series };
}

function roundTicks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= most);
  const ticks = [];
  for (let at = Math.ceil(low / step); at * step <= high; at++) ticks.push(Number((at * step).toPrecision(10)));
  return ticks;
}

// Where there are many curves, only the highest have a colour, a band and a name.
function drawChart(pen, gene, chart, top, width, { times, unit }) {
  const [left, right, upper, lower] = [46, width - 12, top + 26, top + 186];
  const peak = (one) => Math.max(...one.points.map((point) => point.mean));
  const highest = [...chart.series].sort((a, b) => peak(b) - peak(a)).slice(0, MOST_NAMED_CURVES);
  const named = chart.series.filter((one) => highest.includes(one)), rest = chart.series.filter((one) => !named.includes(one));
  // The band of a few cells would dwarf the curves, so bands are cut off at half again the highest mean.
  const low = gene.low, cut = low + 1.5 * (Math.max(...gene.series.map(peak)) - low);
  const high = Math.min(gene.high, cut) > low ? Math.min(gene.high, cut) : low + 1;
  const x = (time) => left + ((time - times[0]) / (times.at(-1) - times[0] || 1)) * (right - left);
  const y = (value) => lower - ((value - low) / (high - low)) * (lower - upper);
  const trace = (places) => (pen.beginPath(), places.forEach((place) => pen.lineTo(...place)));

  write(pen, `${gene.name} ${chart.title}`, 0, top + 14, { font: "bold 14px", colour: INK, room: width });
  Object.assign(pen, { strokeStyle: FAINT, lineWidth: 1 });
  for (const tick of roundTicks(low, high, 5)) {
    trace([[left, y(tick)], [right, y(tick)]]);
    pen.stroke();
    write(pen, tick, left - 5, y(tick) + 4, { font: "12px", align: "right" });
  }
  let free = 0;
  for (const time of times) {
    const half = 4 * String(time).length + 3;
    if (x(time) - half < free) continue;
    write(pen, time, x(time), lower + 15, { font: "12px", align: "center" });
    free = x(time) + half;
  }
  write(pen, "time", (left + right) / 2, lower + 30, { font: "12px", align: "center" });
  pen.save();
  pen.rotate(-Math.PI / 2);
  write(pen, unit, -(upper + lower) / 2, 10, { font: "12px", align: "center" });
  pen.restore();

  pen.save();
  pen.beginPath();
  pen.rect(left, upper, right - left, lower - upper);
  pen.clip();
  for (const { points, colour } of named) {
    const banded = points.filter((point) => !Number.isNaN(point.low + point.high));
    trace([...banded.map((p) => [x(p.time), y(p.high)]), ...banded.reverse().map((p) => [x(p.time), y(p.low)])]);
    Object.assign(pen, { fillStyle: colour, globalAlpha: 0.14 });
    pen.fill();
  }
  pen.restore();
  for (const one of [...rest, ...named]) {
    const places = one.points.map((point) => [x(point.time), y(point.mean)]), isNamed = named.includes(one);
    Object.assign(pen, { strokeStyle: isNamed ? one.colour : FAINT, lineWidth: isNamed ? 2 : 1 });
    trace(places);
    pen.stroke();
    if (isNamed) places.forEach((place) => mark(pen, ...place, 2.4, one.colour));
  }
  const others = rest.length ? [{ name: `${rest.length} others`, colour: FAINT }] : [];
  return 222 + drawLegend(pen, [...named, ...others], lower + 34, width) + 8;
}

// `arms` are the conditions that are shown, by their places in `names`.
function chartsOf(gene, genes, arms, names) {
  const drawn = gene.series.filter((one) => one.points.length);
  const byGroup = arms.map((arm) => ({
    title: `by ${genes.grouping}${names[arm] ? `, in ${names[arm]}` : ""}`,
    series: drawn.filter((one) => one.arm === arm && !one.isWhole),
  }));
  const whole = { title: names.length > 1 ? "by condition" : "in all cells", series: drawn.filter((one) => one.isWhole) };
  return (names.length > 1 ? [whole, ...byGroup] : [...byGroup, whole]).filter((chart) => chart.series.length);
}
