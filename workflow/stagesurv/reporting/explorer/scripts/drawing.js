// The chart: lines over periods or times, and otherwise a row of dots for each level.

const MOST_SERIES = 12, MOST_LEVELS = 80;
const INK = "#1d2733", MUTED = "#566270", GRID = "#e4e8ec";
const MARKERS = ["circle", "rect", "triangle", "rectRot"], DASHES = [[], [6, 3]];

Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.size = 13;
Chart.defaults.color = INK;

function wrapped(text, most) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && `${lines.at(-1)} ${word}`.length <= most) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

function intervalsAndStars(isOrdered) {
  const each = (chart, draw) =>
    chart.data.datasets.forEach((dataset, series) =>
      chart.getDatasetMeta(series).data.forEach((dot, k) => {
        const { point } = dataset.data[k];
        if (point.estimate === null) return;
        chart.ctx.save();
        draw(chart.ctx, dot, point, dataset.borderColor);
        chart.ctx.restore();
      }));
  return {
    id: "intervals",
    beforeDatasetsDraw: chart =>
      each(chart, (pen, dot, { lower, upper }, colour) => {
        if (lower === null || upper === null) return;
        const [from, to] = [lower, upper].map(own => chart.scales[isOrdered ? "y" : "x"].getPixelForValue(own));
        Object.assign(pen, { strokeStyle: colour, lineWidth: 2, globalAlpha: 0.5 });
        pen.stroke(new Path2D(isOrdered ? `M${dot.x} ${from}V${to}` : `M${from} ${dot.y}H${to}`));
      }),
    afterDatasetsDraw: chart =>
      each(chart, (pen, dot, point) => {
        Object.assign(pen, { fillStyle: INK, font: "bold 15px sans-serif" });
        if (point.support === "caution") pen.fillText("*", dot.x + 4, dot.y - 1);
      }),
  };
}

// Where each level lies on the axis. Times are to scale.
function positionsOf({ set, axis, points }) {
  const dimension = set.dimensions[axis], levels = distinct(points.map(point => point.levels[axis]));
  if (!dimension.ranked) levels.sort((a, b) => a - b);
  const at = (level, k) => (dimension.id === "time" ? Number(dimension.levels[level].id) || 0 : k);
  return new Map(levels.slice(0, MOST_LEVELS).map((level, k) => [level, at(level, k)]));
}

function datasetsOf({ points, axis, isOrdered }, series, positions) {
  const { colours } = STAGESURV;
  return series.map((name, k) => {
    const own = points.filter(point => point.series === name && positions.has(point.levels[axis]));
    const shift = (k - (series.length - 1) / 2) * (isOrdered ? Math.min(0.04, 0.3 / series.length) : 0.7 / series.length);
    const colour = colours[k % colours.length];
    return {
      label: name,
      data: own.map(point => {
        const along = positions.get(point.levels[axis]) + shift, value = point.estimate ?? NaN;
        return isOrdered ? { x: along, y: value, point } : { x: value, y: along, point };
      }),
      showLine: isOrdered,
      borderColor: colour,
      backgroundColor: colour,
      borderDash: DASHES[Math.floor(k / MARKERS.length) % DASHES.length],
      borderWidth: 2,
      pointBackgroundColor: own.map(point => (point.support === "caution" ? "#fff" : colour)),
      pointStyle: MARKERS[k % MARKERS.length],
      pointRadius: 4,
      pointHoverRadius: 6,
    };
  });
}

function scalesOf({ set, axis, points, measure, isOrdered }, positions, room) {
  const dimension = set.dimensions[axis], places = [...positions.values()];
  const names = new Map([...positions].map(([level, at]) => [at, dimension.levels[level].label]));
  const broken = name => (isOrdered && room < 20 ? name.replace("–", "– ") : name);
  const limits = points.flatMap(own => [own.lower, own.estimate, own.upper]).filter(own => own !== null);
  const least = Math.min(...limits), most = Math.max(...limits);
  const levels = {
    min: Math.min(...places) - 0.5,
    max: Math.max(...places) + 0.5,
    reverse: !isOrdered,
    afterBuildTicks: scale => (scale.ticks = places.map(value => ({ value }))),
    ticks: { autoSkip: isOrdered, callback: value => wrapped(broken(names.get(value) ?? ""), isOrdered ? room - 7 : room) },
    title: { display: isOrdered, text: dimension.title, color: MUTED },
    grid: { color: isOrdered ? "transparent" : "#f2f5f8" },
  };
  const values = {
    // All of 0 to 100, unless survival stays too high to be seen so.
    ...(measure.isSurvival
      ? { min: least > 60 ? 10 * Math.floor(least / 10) : Math.min(least, 0), max: Math.max(Math.ceil(most), 100) }
      : { beginAtZero: true }),
    ticks: { includeBounds: false, callback: value => formatted(value, (String(+value.toFixed(6)).split(".")[1] ?? "").length) },
    title: { display: true, text: wrapped(measure.label, 48), color: MUTED },
    grid: { color: GRID },
  };
  return isOrdered ? { x: levels, y: values } : { x: values, y: levels };
}

function readingOf(point, { set, measure }) {
  const interval = intervalOf(point, measure.decimals);
  return [
    [point.series, point.name].filter(Boolean).join(", "),
    `${words.estimate}: ${valueOf(point, measure)}`,
    ...(interval ? [`${set.interval}: ${interval}`] : []),
    ...point.notes,
  ];
}

// Gives whether everything could be drawn.
function drawChart(canvas, shown) {
  Chart.getChart(canvas)?.destroy();
  const frame = canvas.parentElement, positions = positionsOf(shown);
  const known = shown.points.filter(point => point.estimate !== null);
  const all = distinct(known.map(point => point.series)), series = all.slice(0, MOST_SERIES);
  frame.hidden = !known.length;
  if (frame.hidden) return true;
  const isNarrow = frame.clientWidth < 520, room = isNarrow ? 16 : 30;
  const labels = shown.set.dimensions[shown.axis].levels;
  const lines = Math.max(...[...positions.keys()].map(level => wrapped(labels[level].label, room).length));
  const legend = series.length > 1 ? 26 * Math.ceil(series.length / (isNarrow ? 2 : 4)) : 0;
  const rows = positions.size * Math.max(24, 16 * lines, 10 * series.length + 8);
  frame.style.height = `${legend + (shown.isOrdered ? (isNarrow ? 320 : 400) : Math.max(rows, 140) + 70)}px`;
  const reading = item => readingOf(item.raw.point, shown);
  new Chart(canvas, {
    type: "scatter",
    data: { datasets: datasetsOf(shown, series, positions) },
    plugins: [intervalsAndStars(shown.isOrdered)],
    options: {
      animation: false,
      maintainAspectRatio: false,
      layout: { padding: { top: 8, right: 12 } },
      interaction: { mode: "nearest", intersect: false },
      scales: scalesOf(shown, positions, room),
      plugins: {
        // Hiding a series from here would part the chart from its table and address.
        legend: { display: series.length > 1, onClick: null, labels: { usePointStyle: true, boxHeight: 8 } },
        tooltip: {
          displayColors: false,
          backgroundColor: "#12344d",
          padding: 8,
          callbacks: {
            title: ([item]) => wrapped(reading(item)[0], 36),
            label: item => reading(item).slice(1).flatMap(text => wrapped(text, isNarrow ? 40 : 56)),
          },
        },
      },
    },
  });
  return all.length === series.length && shown.points.every(own => positions.has(own.levels[shown.axis]));
}

// Moves the tooltip on by `step` points, and gives the point that it comes to.
function stepThrough(chart, step) {
  const dots = chart.data.datasets.flatMap((dataset, datasetIndex) =>
    dataset.data.flatMap(({ point }, index) => (point.estimate === null ? [] : [{ datasetIndex, index, point }])));
  const [active] = chart.tooltip.getActiveElements();
  const at = dots.findIndex(dot => dot.datasetIndex === active?.datasetIndex && dot.index === active.index);
  const next = step ? [dots.at(at < 0 ? Math.min(step, 0) : (at + step) % dots.length)] : [];
  chart.setActiveElements(next);
  chart.tooltip.setActiveElements(next, { x: 0, y: 0 });
  chart.update();
  return next[0]?.point;
}

// The chart with its title above it, and with the notes below that it must not travel without.
function pictureOf(canvas, heading, notes) {
  stepThrough(Chart.getChart(canvas), 0);
  const scale = canvas.width / canvas.clientWidth, margin = 16, leading = 19;
  const lines = (texts, width) => texts.flatMap(text => wrapped(text, canvas.clientWidth / width));
  const above = lines(heading, 8.5), below = lines(notes, 6.8);
  const picture = document.createElement("canvas"), pen = picture.getContext("2d");
  picture.width = canvas.width + 2 * margin * scale;
  picture.height = canvas.height + (3 * margin + leading * (above.length + below.length)) * scale;
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, picture.width, picture.height);
  pen.scale(scale, scale);
  let top = margin;
  const write = (texts, font, fillStyle) => {
    Object.assign(pen, { font: `${font} ${Chart.defaults.font.family}`, fillStyle });
    for (const text of texts) pen.fillText(text, margin, (top += leading) - 5, canvas.clientWidth);
  };
  write(above, "bold 14px", INK);
  pen.drawImage(canvas, margin, top + margin / 2, canvas.clientWidth, canvas.clientHeight);
  top += canvas.clientHeight + margin;
  write(below, "12px", MUTED);
  return picture;
}
