// What a view shows. The chart, the table and the downloads are all made from this.

function formatted(value, decimals = 0) {
  const [whole, fraction] = Math.abs(value).toFixed(decimals).split(".");
  const grouped = whole.replace(/\B(?=(\d{3})+$)/g, STAGESURV.thousands);
  return (value < 0 ? "−" : "") + grouped + (fraction ? STAGESURV.decimal + fraction : "");
}

function intervalOf({ lower, upper }, decimals) {
  if (lower === null || upper === null) return "";
  const limits = { lower: formatted(lower, decimals), upper: formatted(upper, decimals) };
  return lower < 0 ? say(words.range, limits) : `${limits.lower}–${limits.upper}`;
}

function distinct(items) {
  return [...new Set(items)];
}

function shownOf(view) {
  const { set, axis, chosen } = view, { dimensions } = set;
  const places = dimensions.map((_, place) => place);
  const label = (place, level) => dimensions[place].levels[level].label;
  const compared = places.filter(place => place !== axis && chosen[place].length > 1);
  const order = [...compared, axis];
  const rows = rowsOf(view).sort((a, b) => order.reduce((sign, k) => sign || a[k] - b[k], 0));
  const points = rows.map(row => {
    const [estimate, lower, upper, patients, method, remarks] = row.slice(dimensions.length);
    return {
      estimate, lower, upper,
      levels: row.slice(0, dimensions.length),
      name: label(axis, row[axis]),
      series: compared.map(place => label(place, row[place])).join(", "),
      patients: set.counts[patients],
      method: set.methods[method],
      ...set.remarks[remarks],
    };
  });
  const isOrdered = ["period", "time"].includes(dimensions[axis].id);
  if (dimensions[axis].ranked && !compared.length) {
    points.sort((a, b) => (b.estimate ?? -1e9) - (a.estimate ?? -1e9));
  }
  const measurePlace = placeOf(set, "measure");
  const measure = dimensions[measurePlace].levels[chosen[measurePlace][0]];
  const fixed = places.filter(k => k !== measurePlace && !order.includes(k) && chosen[k].length);
  const absent = order.flatMap(place => {
    const found = new Set(rows.map(row => row[place]));
    return chosen[place].filter(level => !found.has(level)).map(level => label(place, level));
  });
  const site = placeOf(set, "site");
  const warnings = distinct(rows.map(row => row[site])).flatMap(level => {
    const own = dimensions[site].levels[level];
    return own.warnings.map(text => [text, own.label]);
  });
  return {
    set, axis, order, points, measure, isOrdered, absent,
    title: measure.label,
    scope: fixed
      .map(place => dimensions[place].levels[chosen[place][0]])
      .filter(level => level.id !== "all" && level.label)
      .map(level => level.scope ?? level.label)
      .join(" · "),
    methods: distinct(points.map(point => point.method)),
    notes: distinct(points.flatMap(point => point.notes)),
    warnings: distinct(warnings.map(([text]) => text)).map(text => {
      const sites = warnings.filter(own => own[0] === text).map(own => own[1]);
      return order.includes(site) ? `${sites.join(", ")}: ${text}` : text;
    }),
  };
}

function valueOf(point, measure) {
  if (point.estimate === null) return point.support === "withheld" ? words.withheld : "–";
  return formatted(point.estimate, measure.decimals) + (point.support === "caution" ? "*" : "");
}

// As estimates.csv is: with decimal points, a byte-order mark, and formulas disarmed.
function csvOf({ set, points, measure }) {
  const text = own => `"${(/^\s*[=+\-@]/.test(own) ? `'${own}` : own).replaceAll('"', '""')}"`;
  const number = value => (value === null ? "" : value.toFixed(measure.decimals));
  const header = [
    ...set.dimensions.map(dimension => dimension.title),
    words.estimate, words.lower, words.upper, set.counted, words.method, words.notes,
  ];
  const lines = points.map(point => [
    ...point.levels.map((level, place) => text(set.dimensions[place].levels[level].label)),
    ...[point.estimate, point.lower, point.upper].map(number),
    text(point.patients.replaceAll(STAGESURV.thousands, "")),
    text(point.method),
    text(point.notes.join(" ")),
  ]);
  return `\ufeff${[header.map(text), ...lines].map(line => line.join(",")).join("\r\n")}\r\n`;
}
