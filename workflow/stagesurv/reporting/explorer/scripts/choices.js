// What is chosen, and the address that says so.
// A view is {set, axis, chosen}: a set of estimates, a dimension's place, and for each dimension
// the places of its chosen levels. A row begins with the place of its level in each dimension.

const { sets, words } = STAGESURV;

function say(text, values) {
  return text.replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

function everyLevel(dimension) {
  return dimension.levels.map((_, level) => level);
}

function placeOf(set, id) {
  return set.dimensions.findIndex(dimension => dimension.id === id);
}

function axesOf(set) {
  const places = set.dimensions.map((_, place) => place);
  const axes = places.filter(k => !set.dimensions[k].single && set.dimensions[k].levels.length > 1);
  return axes.length ? axes : [placeOf(set, "time")];
}

function rowsOf({ set, chosen }) {
  const wanted = chosen.map(levels => new Set(levels));
  return set.rows.filter(row => wanted.every((levels, place) => levels.has(row[place])));
}

// `given` has the chosen levels of some dimensions, by place.
function viewOf(set, given = new Map(), axis = -1) {
  if (!axesOf(set).includes(axis)) {
    const open = [...set.axes.map(id => placeOf(set, id)), ...axesOf(set)];
    axis = open.find(k => axesOf(set).includes(k) && given.get(k)?.length !== 1) ?? axesOf(set)[0];
  }
  const usual = (dimension, place) => (place === axis ? everyLevel(dimension) : [dimension.usual]);
  const chosen = set.dimensions.map((own, k) => given.get(k) ?? usual(own, k));
  const view = { set, axis, chosen, displaced: new Map() };
  if (chosen.every(levels => levels.length)) {
    const isAsked = row => [...given].every(([place, levels]) => levels.includes(row[place]));
    const isPart = row => isAsked(row) && set.dimensions[axis].levels[row[axis]].id !== "all";
    makeRoom(view, set.rows.some(isPart) ? isPart : isAsked);
  }
  return view;
}

// Not every combination was estimated. If no chosen row is `wanted`, change as few other choices
// as it takes, the site last. Gives the places of those changed.
function makeRoom(view, wanted) {
  if (rowsOf(view).some(wanted)) return [];
  const { dimensions } = view.set;
  const lacks = (row, place) => !view.chosen[place].includes(row[place]);
  const cost = row =>
    dimensions.reduce((sum, own, k) => {
      const change = (own.id === "site" ? 100 : own.id === "measure" ? 30 : 10) + (row[k] !== own.usual);
      return sum + (lacks(row, k) ? change : 0);
    }, 0);
  let nearest, least = Infinity;
  for (const row of view.set.rows.filter(wanted)) {
    if (cost(row) < least) [nearest, least] = [row, cost(row)];
  }
  const changed = nearest ? dimensions.map((_, k) => k).filter(k => lacks(nearest, k)) : [];
  for (const place of changed) view.chosen[place] = [nearest[place]];
  return changed;
}

function choose(view, place, levels) {
  const added = levels.filter(level => !view.chosen[place].includes(level));
  view.chosen[place] = levels;
  view.displaced.delete(place);
  const parts = added.filter(level => view.set.dimensions[place].levels[level].id !== "all");
  const wanted = parts.length ? parts : added.length ? added : levels;
  return makeRoom(view, row => wanted.includes(row[place]));
}

// All of the new axis is shown, and one level of the former. What the former displaced returns.
function turn(view, axis) {
  const { dimensions } = view.set, former = view.chosen[view.axis];
  const { usual } = dimensions[view.axis];
  view.chosen[view.axis] = [former.includes(usual) || !former.length ? usual : former[0]];
  for (const [place, levels] of view.displaced) view.chosen[place] = levels;
  view.axis = axis;
  const before = [...view.chosen], changed = choose(view, axis, everyLevel(dimensions[axis]));
  view.displaced = new Map(changed.map(place => [place, before[place]]));
  return changed;
}

// Levels go by their names in the data, which hold in every language and in later editions.
function addressOf({ set, axis, chosen }) {
  const address = new URLSearchParams(sets.length > 1 ? { analysis: set.id } : {});
  address.set("axis", set.dimensions[axis].id);
  set.dimensions.forEach(({ id, levels }, place) => {
    if (!chosen[place].length) address.append(id, "");
    else if (levels.length > 1) for (const level of chosen[place]) address.append(id, levels[level].id);
  });
  return address.toString();
}

// Gives the view, and whether all that the address asks for is in this report.
function readAddress(text) {
  const address = new URLSearchParams(text), given = new Map();
  const set = sets.find(own => own.id === address.get("analysis")) ?? sets[0];
  let isWhole = [null, set.id].includes(address.get("analysis"));
  set.dimensions.forEach((dimension, place) => {
    const asked = new Set(address.getAll(dimension.id));
    let found = everyLevel(dimension).filter(level => asked.has(dimension.levels[level].id));
    if (dimension.single) found = found.slice(0, 1);
    const isCleared = asked.delete("") && !asked.size && !dimension.single;
    isWhole &&= found.length === asked.size;
    if (found.length || isCleared) given.set(place, found);
  });
  return [viewOf(set, given, placeOf(set, address.get("axis"))), isWhole];
}
