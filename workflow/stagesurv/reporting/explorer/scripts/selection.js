// The estimates that a view selects. The chart, the table and the downloads are all made from them.
//
// A `point` is one estimate with all that is said of it. Its verdict is in `support`.

const CAUTION = "caution";
const WITHHELD = "withheld";
// The ids of the dimensions whose levels follow each other in time, and so are joined by lines.
const ORDERED_DIMENSIONS = ["period", "year", "time"];
// In a ranking, this puts a point without an estimate last.
const BELOW_ANY_ESTIMATE = -1e9;

// Returns a number as the report's language writes it.
function formatNumber(value, decimals = 0) {
  const [whole, fraction] = Math.abs(value).toFixed(decimals).split(".");
  const sign = value < 0 ? "−" : "";
  const grouped = whole.replace(/\B(?=(\d{3})+$)/g, STAGESURV.thousands);
  return sign + grouped + (fraction ? STAGESURV.decimal + fraction : "");
}

// Returns a point's estimate, with a star for a caution, or what stands in place of the estimate.
function estimateText(point, measure) {
  if (point.estimate === null) return point.support === WITHHELD ? words.withheld : "–";
  const text = formatNumber(point.estimate, measure.decimals);
  return point.support === CAUTION ? `${text}*` : text;
}

// Returns a point's confidence interval, or "" if it has none.
function intervalText({ lower, upper }, measure) {
  if (lower === null || upper === null) return "";
  const limits = {
    lower: formatNumber(lower, measure.decimals),
    upper: formatNumber(upper, measure.decimals),
  };
  // A dash beside a minus sign would be hard to read.
  return lower < 0 ? fillPlaceholders(words.range, limits) : `${limits.lower}–${limits.upper}`;
}

// Returns the values without repeats, in their order.
function distinct(values) {
  return [...new Set(values)];
}

// Returns the label of a level of the dimension that has this index.
function levelLabel(set, index, level) {
  return set.dimensions[index].levels[level].label;
}

// Returns a row as a point. The dimensions in `compared` tell the chart's series apart.
function pointOf(row, { set, axis }, compared) {
  const [estimate, lower, upper, count, method, remarks] = row.slice(set.dimensions.length);
  return {
    estimate,
    lower,
    upper,
    levels: row.slice(0, set.dimensions.length),
    name: levelLabel(set, axis, row[axis]),
    series: compared.map(index => levelLabel(set, index, row[index])).join(", "),
    patients: set.counts[count],
    method: set.methods[method],
    ...set.remarks[remarks],
  };
}

// Returns the line under the title, which names the one chosen level of each of these dimensions.
function scopeText({ set, chosen }, fixedDimensions) {
  return fixedDimensions
    .map(index => set.dimensions[index].levels[chosen[index][0]])
    .filter(level => level.id !== EVERYONE && level.label)
    .map(level => level.scope ?? level.label)
    .join(" · ");
}

// Returns the labels of the chosen levels of these dimensions that no row has.
function absentLabels({ set, chosen }, rows, dimensions) {
  return dimensions.flatMap(index => {
    const present = new Set(rows.map(row => row[index]));
    const { levels } = set.dimensions[index];
    const absent = chosen[index].filter(level => !present.has(level) && !levels[level].isBlank);
    return absent.map(level => levelLabel(set, index, level));
  });
}

// Returns the warnings about the rows' sites. If sites are compared, each says which it is about.
function siteWarnings(set, rows, varyingDimensions) {
  const siteIndex = dimensionIndex(set, "site");
  const sitesByWarning = new Map();
  for (const level of distinct(rows.map(row => row[siteIndex]))) {
    const site = set.dimensions[siteIndex].levels[level];
    for (const warning of site.warnings) {
      sitesByWarning.set(warning, [...(sitesByWarning.get(warning) ?? []), site.label]);
    }
  }
  if (!varyingDimensions.includes(siteIndex)) return [...sitesByWarning.keys()];
  return [...sitesByWarning].map(([warning, sites]) => `${sites.join(", ")}: ${warning}`);
}

// Returns all that a view shows. `varying` has the dimensions in which the points differ: those
// that tell the series apart, and then the axis.
function selectionOf(view) {
  const { set, axis, chosen } = view;
  const indices = indicesOf(set.dimensions);
  const compared = indices.filter(index => index !== axis && chosen[index].length > 1);
  const varying = [...compared, axis];
  const measureIndex = dimensionIndex(set, "measure");
  const measure = set.dimensions[measureIndex].levels[chosen[measureIndex][0]];
  const fixed = indices.filter(
    index => index !== measureIndex && !varying.includes(index) && chosen[index].length,
  );

  const rows = chosenRows(view).sort((first, second) => {
    const differing = varying.find(index => first[index] !== second[index]);
    return differing === undefined ? 0 : first[differing] - second[differing];
  });
  const points = rows.map(row => pointOf(row, view, compared));
  if (set.dimensions[axis].ranked && !compared.length) {
    const rank = point => point.estimate ?? BELOW_ANY_ESTIMATE;
    points.sort((first, second) => rank(second) - rank(first));
  }
  return {
    set,
    axis,
    varying,
    points,
    measure,
    isOrdered: ORDERED_DIMENSIONS.includes(set.dimensions[axis].id),
    absent: absentLabels(view, rows, varying),
    title: measure.label,
    scope: scopeText(view, fixed),
    methods: distinct(points.map(point => point.method)),
    notes: distinct(points.flatMap(point => point.notes)),
    warnings: siteWarnings(set, rows, varying),
  };
}

// Returns text as a field of a CSV file. A spreadsheet will not take it for a formula.
function csvField(text) {
  const looksLikeFormula = /^\s*[=+\-@]/.test(text);
  const disarmed = looksLikeFormula ? `'${text}` : text;
  return `"${disarmed.replaceAll('"', '""')}"`;
}

// Returns a selection as CSV. Like estimates.csv, it has decimal points and a byte-order mark.
function csvOf({ set, points, measure }) {
  const csvNumber = value => (value === null ? "" : value.toFixed(measure.decimals));
  const header = [
    ...set.dimensions.map(dimension => dimension.title),
    words.estimate,
    words.lower,
    words.upper,
    set.counted,
    words.method,
    words.notes,
  ];
  const rows = points.map(point => [
    ...point.levels.map((level, index) => csvField(levelLabel(set, index, level))),
    ...[point.estimate, point.lower, point.upper].map(csvNumber),
    csvField(point.patients.replaceAll(STAGESURV.thousands, "")),
    csvField(point.method),
    csvField(point.notes.join(" ")),
  ]);
  const lines = [header.map(csvField), ...rows].map(fields => fields.join(","));
  return `\ufeff${lines.join("\r\n")}\r\n`;
}
