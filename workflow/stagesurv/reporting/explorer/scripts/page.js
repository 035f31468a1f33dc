// The controls, the table and the buttons. Labels only ever become text nodes.

const MOST_ROWS = 500;
const byId = id => document.getElementById(id);
const canvas = byId("chart");
let view, shown, refreshers = [];

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function menu(name, title, options, current, onChoice) {
  const select = make("select", { name }, ...options.map(([value, text]) => make("option", { value }, text)));
  select.onchange = () => onChoice(Number(select.value));
  refreshers.push(() => (select.value = current()));
  return make("label", {}, make("b", {}, title), select);
}

function checklist(dimension, place) {
  const pick = levels => show(changesTold(choose(view, place, levels)));
  const boxes = dimension.levels.map(level => make("input", { type: "checkbox", name: dimension.id, value: level.id }));
  const chosen = make("span", { className: "chosen" });
  refreshers.push(() => {
    const levels = view.chosen[place];
    boxes.forEach((box, level) => (box.checked = levels.includes(level)));
    chosen.textContent = levels.length === 1 ? dimension.levels[levels[0]].label : say(words.some, { some: levels.length, all: boxes.length });
  });
  const list = make(
    "fieldset",
    { onchange: () => pick(everyLevel(dimension).filter(level => boxes[level].checked)) },
    make("legend", { className: "unseen" }, dimension.title),
    make("button", { type: "button", onclick: () => pick(everyLevel(dimension)) }, words.select_all),
    make("button", { type: "button", onclick: () => pick([]) }, words.clear),
    ...boxes.map((box, level) => make("label", {}, box, dimension.levels[level].label)),
  );
  return make("details", { name: "choice" }, make("summary", {}, make("b", {}, dimension.title), chosen), list);
}

// Made once for a set, so that the focus stays where it is while choices change.
function layOutControls() {
  const { set } = view, controls = [];
  refreshers = [];
  if (sets.length > 1) {
    controls.push(menu("analysis", words.analysis, sets.map((own, k) => [k, own.title]), () => sets.indexOf(set), k => {
      start(viewOf(sets[k]));
      byId("choices").elements.analysis.focus();
    }));
  }
  if (axesOf(set).length > 1) {
    const axes = axesOf(set).map(place => [place, set.dimensions[place].title]);
    controls.push(menu("axis", words.axis, axes, () => view.axis, place => show(changesTold(turn(view, place)))));
  }
  set.dimensions.forEach((dimension, place) => {
    if (dimension.levels.length === 1 && view.chosen[place].length) return;
    const options = dimension.levels.map((level, k) => [k, level.label]);
    const pick = level => show(changesTold(choose(view, place, [level])));
    controls.push(dimension.single ? menu(dimension.id, dimension.title, options, () => view.chosen[place][0], pick) : checklist(dimension, place));
  });
  byId("controls").replaceChildren(...controls);
}

function changesTold(places) {
  const changes = places.map(place => {
    const { title, levels } = view.set.dimensions[place];
    return `${title} (${levels[view.chosen[place][0]].label})`;
  });
  return changes.length ? [say(words.changed, { choices: changes.join(", ") })] : [];
}

function letterOf(place) {
  return (place < 26 ? "" : letterOf(Math.floor(place / 26) - 1)) + String.fromCharCode(97 + (place % 26));
}

function fillTable() {
  const { set, order, points, measure, notes, methods } = shown;
  const hasCounts = points.some(point => point.patients), hasMethods = methods.length > 1;
  const footnotes = [...notes, ...(hasMethods ? methods : [])];
  const marksOf = point => footnotes.flatMap((text, k) => ([...point.notes, point.method].includes(text) ? letterOf(k) : [])).join(",");
  const room = Math.max(0, ...points.slice(0, MOST_ROWS).map(point => marksOf(point).length));
  const number = (...content) => make("td", { className: "number" }, ...content);
  const header = [
    ...order.map(place => make("th", { scope: "col" }, set.dimensions[place].title)),
    ...[words.estimate, set.interval, ...(hasCounts ? [set.counted] : [])].map(text => make("th", { scope: "col", className: "number" }, text)),
  ];
  const rows = points.slice(0, MOST_ROWS).map(point =>
    make(
      "tr", {},
      ...order.map((place, k) => make(k ? "td" : "th", k ? {} : { scope: "row" }, set.dimensions[place].levels[point.levels[place]].label)),
      number(valueOf(point, measure), make("sup", { style: `min-width: ${0.8 * room}ch` }, marksOf(point))),
      number(intervalOf(point, measure.decimals)),
      ...(hasCounts ? [number(point.patients)] : []),
    ));
  byId("table").parentElement.hidden = !points.length;
  byId("table").replaceChildren(make("thead", {}, make("tr", {}, ...header)), make("tbody", {}, ...rows));
  const lettered = footnotes.map((text, k) => [make("sup", {}, letterOf(k)), ` ${text}`]);
  const general = [...(hasMethods ? [] : methods), hasCounts && STAGESURV.rounding].filter(Boolean);
  byId("notes").replaceChildren(...[...lettered, [general.join(" ")]].map(own => make("p", { className: "caption" }, ...own)));
}

function show(messages = []) {
  shown = shownOf(view);
  refreshers.forEach(refresh => refresh());
  byId("view-title").textContent = shown.title;
  byId("view-scope").textContent = shown.scope;
  const isWhole = drawChart(canvas, shown), isDrawn = !canvas.parentElement.hidden;
  fillTable();
  byId("warnings").replaceChildren(...shown.warnings.map(text => make("p", { className: "notice" }, text)));
  if (!shown.points.length) messages.push(words.nothing);
  else if (shown.absent.length) messages.push(say(words.absent, { levels: shown.absent.join(", ") }));
  if (shown.points.some(point => point.estimate === null)) messages.push(words.gaps);
  if (!isWhole) messages.push(words.crowded);
  if (shown.points.length > MOST_ROWS) messages.push(say(words.long, { rows: MOST_ROWS }));
  byId("status").textContent = messages.join(" ");
  byId("chart-help").hidden = byId("download-png").disabled = !isDrawn;
  byId("download-csv").disabled = !shown.points.length;
}

function start(next, messages) {
  view = next;
  layOutControls();
  show(messages);
}

function follow() {
  const [asked, isWhole] = readAddress(location.hash.slice(1));
  start(asked, isWhole ? [] : [words.unknown]);
}

function remember() {
  history.replaceState(null, "", `#${addressOf(view)}`);
}

function save(blob, download) {
  const link = make("a", { href: URL.createObjectURL(blob), download });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

byId("choices").addEventListener("change", remember);
byId("choices").addEventListener("click", event => event.target.type === "button" && remember());
byId("choices").onsubmit = event => event.preventDefault();
byId("reset").onclick = () => start(viewOf(view.set));
byId("download-csv").onclick = () => save(new Blob([csvOf(shown)], { type: "text/csv" }), "estimates-shown.csv");
byId("download-png").onclick = () => {
  const cautions = distinct(shown.points.flatMap(point => (point.support === "caution" ? point.cautions : [])));
  const narrowing = distinct(shown.points.flatMap(point => point.narrowing));
  const notes = [...STAGESURV.notices, ...shown.methods, ...narrowing, ...cautions.map(text => `* ${text}`), ...shown.warnings, STAGESURV.source];
  pictureOf(canvas, [shown.title, shown.scope], notes).toBlob(blob => save(blob, "estimates-shown.png"));
};
byId("copy").onclick = async () => {
  remember();
  try {
    await navigator.clipboard.writeText(location.href);
    byId("status").textContent = words.copied;
  } catch {
    byId("status").textContent = words.not_copied;
  }
};
canvas.onkeydown = event => {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Escape: 0 }[event.key];
  if (step === undefined) return;
  event.preventDefault();
  const point = stepThrough(Chart.getChart(canvas), step);
  byId("reading").textContent = point ? readingOf(point, shown).join("; ") : "";
};
// The link that skips to the content is no view.
addEventListener("hashchange", () => (location.hash === "#main" ? remember() : follow()));
byId("explorer").hidden = false;
follow();
