// The chart of a selection, drawn with Chart.js. Over periods or times it has lines from left to
// right. Otherwise it has a row of dots for each level, from top to bottom.

const MOST_SERIES = 12;
const MOST_LEVELS = 80;
const INK = "#1d2733";
const MUTED = "#566270";
const GRID = "#e4e8ec";
const MARKERS = ["circle", "rect", "triangle", "rectRot"];
const DASHES = [[], [6, 3]];
// In pixels. A narrower chart is laid out for a phone.
const NARROW_WIDTH = 520;
// How many characters fit on a line, and other sizes that depend on the chart's width.
const WIDE_LAYOUT = { labelLength: 30, tooltipLength: 56, legendColumns: 4, linesHeight: 400 };
const NARROW_LAYOUT = { labelLength: 16, tooltipLength: 40, legendColumns: 2, linesHeight: 320 };
// In percent. If all survival is above this, the scale does not start at 0.
const HIGH_SURVIVAL = 60;

Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.size = 13;
Chart.defaults.color = INK;

// Returns a text as lines of at most so many characters. A longer word stays whole.
function wrapText(text, lineLength) {
  const lines = [];
  for (const word of text.split(" ")) {
    const fits = lines.length && `${lines.at(-1)} ${word}`.length <= lineLength;
    if (fits) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

// Calls `draw` for each point that has an estimate, with its dot on the chart and its colour.
function forEachDot(chart, draw) {
  chart.data.datasets.forEach((dataset, datasetIndex) => {
    chart.getDatasetMeta(datasetIndex).data.forEach((dot, index) => {
      const { point } = dataset.data[index];
      if (point.estimate === null) return;
      chart.ctx.save();
      draw(dot, point, dataset.borderColor);
      chart.ctx.restore();
    });
  });
}

// Returns a Chart.js plugin that draws the confidence intervals, and a star beside each caution.
function intervalsAndStars(isOrdered) {
  function drawIntervals(chart) {
    const scale = chart.scales[isOrdered ? "y" : "x"];
    forEachDot(chart, (dot, { lower, upper }, colour) => {
      if (lower === null || upper === null) return;
      const from = scale.getPixelForValue(lower);
      const to = scale.getPixelForValue(upper);
      const line = isOrdered ? `M${dot.x} ${from}V${to}` : `M${from} ${dot.y}H${to}`;
      Object.assign(chart.ctx, { strokeStyle: colour, lineWidth: 2, globalAlpha: 0.5 });
      chart.ctx.stroke(new Path2D(line));
    });
  }
  function drawStars(chart) {
    forEachDot(chart, (dot, point) => {
      Object.assign(chart.ctx, { fillStyle: INK, font: "bold 15px sans-serif" });
      if (point.support === CAUTION) chart.ctx.fillText("*", dot.x + 4, dot.y - 1);
    });
  }
  return { id: "intervals", beforeDatasetsDraw: drawIntervals, afterDatasetsDraw: drawStars };
}

// Returns a map from each level that is drawn to its position on the axis. Times are to scale.
function axisPositions({ set, axis, points }) {
  const dimension = set.dimensions[axis];
  const levels = distinct(points.map(point => point.levels[axis]));
  if (!dimension.ranked) levels.sort((first, second) => first - second);
  const positions = new Map();
  levels.slice(0, MOST_LEVELS).forEach((level, rank) => {
    // A time's id is its number of years. An estimate for a whole lifetime stands at 0.
    const position = dimension.id === "time" ? Number(dimension.levels[level].id) || 0 : rank;
    positions.set(level, position);
  });
  return positions;
}

// Returns a Chart.js dataset for each series. Series are shifted apart, so their intervals show.
function datasetsOf({ points, axis, isOrdered }, seriesNames, positions) {
  const { colours } = STAGESURV;
  const count = seriesNames.length;
  const spacing = isOrdered ? Math.min(0.04, 0.3 / count) : 0.7 / count;
  const drawnPoints = points.filter(point => positions.has(point.levels[axis]));
  return seriesNames.map((name, index) => {
    const seriesPoints = drawnPoints.filter(point => point.series === name);
    const shift = (index - (count - 1) / 2) * spacing;
    const colour = colours[index % colours.length];
    const fillOf = point => (point.support === CAUTION ? "#fff" : colour);
    return {
      label: name,
      data: seriesPoints.map(point => {
        const position = positions.get(point.levels[axis]) + shift;
        const value = point.estimate ?? NaN;
        return isOrdered ? { x: position, y: value, point } : { x: value, y: position, point };
      }),
      showLine: isOrdered,
      borderColor: colour,
      backgroundColor: colour,
      borderDash: DASHES[Math.floor(index / MARKERS.length) % DASHES.length],
      borderWidth: 2,
      pointBackgroundColor: seriesPoints.map(fillOf),
      pointStyle: MARKERS[index % MARKERS.length],
      pointRadius: 4,
      pointHoverRadius: 6,
    };
  });
}

// Returns the options of the scale that has the levels of the axis.
function levelScale({ set, axis, isOrdered }, positions, layout) {
  const dimension = set.dimensions[axis];
  const tickValues = [...positions.values()];
  const labels = new Map();
  for (const [level, position] of positions) labels.set(position, dimension.levels[level].label);

  function tickLines(position) {
    const label = labels.get(position) ?? "";
    if (!isOrdered) return wrapText(label, layout.labelLength);
    // These labels stand side by side, so they are shorter. On a phone, a period may break in two.
    const breakable = layout === NARROW_LAYOUT ? label.replace("–", "– ") : label;
    return wrapText(breakable, layout.labelLength - 7);
  }
  return {
    min: Math.min(...tickValues) - 0.5,
    max: Math.max(...tickValues) + 0.5,
    reverse: !isOrdered,
    afterBuildTicks: scale => (scale.ticks = tickValues.map(value => ({ value }))),
    ticks: { autoSkip: isOrdered, callback: tickLines },
    title: { display: isOrdered, text: dimension.title, color: MUTED },
    grid: { color: isOrdered ? "transparent" : "#f2f5f8" },
  };
}

// Returns the ends of a scale of survival: 0 and 100, unless it stays too high to be seen so.
function survivalRange(points) {
  const limits = points.flatMap(point => [point.lower, point.estimate, point.upper]);
  const values = limits.filter(value => value !== null);
  const lowest = Math.min(...values);
  return {
    min: lowest > HIGH_SURVIVAL ? 10 * Math.floor(lowest / 10) : Math.min(lowest, 0),
    max: Math.max(Math.ceil(Math.max(...values)), 100),
  };
}

// Returns the options that make a scale take in 0 and all the intervals.
function rangeWithIntervals(points) {
  const limits = points.flatMap(point => [point.lower ?? 0, point.upper ?? 0]);
  return { suggestedMin: Math.min(0, ...limits), suggestedMax: Math.max(0, ...limits) };
}

// Returns a tick's value with as many decimals as it needs, up to six.
function tickText(value) {
  const [, fraction = ""] = String(Number(value.toFixed(6))).split(".");
  return formatNumber(value, fraction.length);
}

// Returns the options of the scale that has the estimates.
function valueScale({ points, measure }) {
  return {
    ...(measure.isSurvival ? survivalRange(points) : rangeWithIntervals(points)),
    ticks: { includeBounds: false, callback: tickText },
    title: { display: true, text: wrapText(measure.label, 48), color: MUTED },
    grid: { color: GRID },
  };
}

// Returns the lines that a tooltip shows, or a screen reader speaks, for a point.
function describePoint(point, { set, measure }) {
  const lines = [
    [point.series, point.name].filter(Boolean).join(", "),
    `${words.estimate}: ${estimateText(point, measure)}`,
  ];
  const interval = intervalText(point, measure);
  if (interval) lines.push(`${set.interval}: ${interval}`);
  return [...lines, ...point.notes];
}

// Returns the options of the tooltip. Its title is the first line of a point's description.
function tooltipOptions(selection, layout) {
  const linesOf = hovered => describePoint(hovered.raw.point, selection);
  const wrapLine = line => wrapText(line, layout.tooltipLength);
  return {
    displayColors: false,
    backgroundColor: "#12344d",
    padding: 8,
    callbacks: {
      title: ([hovered]) => wrapText(linesOf(hovered)[0], 36),
      label: hovered => linesOf(hovered).slice(1).flatMap(wrapLine),
    },
  };
}

// Returns the height in pixels that the chart needs, with its legend.
function chartHeight({ set, axis, isOrdered }, seriesCount, positions, layout) {
  const legendHeight = seriesCount > 1 ? 26 * Math.ceil(seriesCount / layout.legendColumns) : 0;
  if (isOrdered) return legendHeight + layout.linesHeight;
  const labels = [...positions.keys()].map(level => levelLabel(set, axis, level));
  const labelLines = Math.max(...labels.map(label => wrapText(label, layout.labelLength).length));
  const rowHeight = Math.max(24, 16 * labelLines, 10 * seriesCount + 8);
  const valueScaleHeight = 70;
  return legendHeight + Math.max(positions.size * rowHeight, 140) + valueScaleHeight;
}

// Draws a selection, or hides the chart if it has no estimate. Returns whether all had room.
function drawChart(canvas, selection) {
  Chart.getChart(canvas)?.destroy();
  const frame = canvas.parentElement;
  const estimated = selection.points.filter(point => point.estimate !== null);
  frame.hidden = !estimated.length;
  if (frame.hidden) return true;

  const allSeries = distinct(estimated.map(point => point.series));
  const drawnSeries = allSeries.slice(0, MOST_SERIES);
  const positions = axisPositions(selection);
  const layout = frame.clientWidth < NARROW_WIDTH ? NARROW_LAYOUT : WIDE_LAYOUT;
  frame.style.height = `${chartHeight(selection, drawnSeries.length, positions, layout)}px`;
  const levels = levelScale(selection, positions, layout);
  const values = valueScale(selection);
  new Chart(canvas, {
    type: "scatter",
    data: { datasets: datasetsOf(selection, drawnSeries, positions) },
    plugins: [intervalsAndStars(selection.isOrdered)],
    options: {
      animation: false,
      maintainAspectRatio: false,
      layout: { padding: { top: 8, right: 12 } },
      interaction: { mode: "nearest", intersect: false },
      scales: selection.isOrdered ? { x: levels, y: values } : { x: values, y: levels },
      plugins: {
        legend: {
          display: drawnSeries.length > 1,
          // Hiding a series from here would part the chart from its table and its address.
          onClick: null,
          labels: { usePointStyle: true, boxHeight: 8 },
        },
        tooltip: tooltipOptions(selection, layout),
      },
    },
  });
  const hasAllLevels = selection.points.every(point => positions.has(point.levels[selection.axis]));
  return hasAllLevels && drawnSeries.length === allSeries.length;
}

// Moves the tooltip by `step` points, and returns the point that it comes to. 0 closes the tooltip.
function moveTooltip(chart, step) {
  const dots = chart.data.datasets
    .flatMap((dataset, datasetIndex) =>
      dataset.data.map(({ point }, index) => ({ datasetIndex, index, point })))
    .filter(dot => dot.point.estimate !== null);
  const [active] = chart.tooltip.getActiveElements();
  const current = dots.findIndex(
    dot => dot.datasetIndex === active?.datasetIndex && dot.index === active.index,
  );
  // With no tooltip open, a step forward goes to the first dot, and a step back to the last.
  const next = current < 0 ? Math.min(step, 0) : (current + step) % dots.length;
  const activeDots = step ? [dots.at(next)] : [];
  chart.setActiveElements(activeDots);
  chart.tooltip.setActiveElements(activeDots, { x: 0, y: 0 });
  chart.update();
  return activeDots[0]?.point;
}

// Returns a new canvas to download. It has the chart with its headings above it, and below it the
// notes that it must not travel without.
function pictureOf(canvas, headings, notes) {
  moveTooltip(Chart.getChart(canvas), 0);
  const margin = 16;
  const lineHeight = 19;
  const pixelRatio = canvas.width / canvas.clientWidth;
  const wrapAll = (texts, characterWidth) =>
    texts.flatMap(text => wrapText(text, canvas.clientWidth / characterWidth));
  const headingLines = wrapAll(headings, 8.5);
  const noteLines = wrapAll(notes, 6.8);
  const textHeight = lineHeight * (headingLines.length + noteLines.length);

  const picture = document.createElement("canvas");
  picture.width = canvas.width + 2 * margin * pixelRatio;
  picture.height = canvas.height + (3 * margin + textHeight) * pixelRatio;
  const context = picture.getContext("2d");
  context.fillStyle = "#fff";
  context.fillRect(0, 0, picture.width, picture.height);
  context.scale(pixelRatio, pixelRatio);

  let top = margin;
  function writeLines(lines, font, colour) {
    Object.assign(context, { font: `${font} ${Chart.defaults.font.family}`, fillStyle: colour });
    for (const line of lines) {
      top += lineHeight;
      context.fillText(line, margin, top - 5, canvas.clientWidth);
    }
  }
  writeLines(headingLines, "bold 14px", INK);
  context.drawImage(canvas, margin, top + margin / 2, canvas.clientWidth, canvas.clientHeight);
  top += canvas.clientHeight + margin;
  writeLines(noteLines, "12px", MUTED);
  return picture;
}
