// What the reader has chosen, and the address that says so.
//
// STAGESURV comes from data.js, which explorer/data.py describes. A `set` is one set of estimates.
// Its dimensions, and the levels of a dimension, are referred to by their index. A row of a set
// begins with the index of its level in each dimension.
//
// A `view` is what the reader has chosen:
//   set        the set of estimates
//   axis       the index of the dimension that runs along the chart
//   chosen     for each dimension, the indices of its chosen levels
//   displaced  by dimension, the choices that had to give way to the present axis

const { sets, words } = STAGESURV;

// The id of the level that stands for all patients.
const EVERYONE = "all";
// How unwelcome it is to change the reader's choice in a dimension.
const COST_OF_CHANGE = new Map([["site", 100], ["measure", 30]]);
const USUAL_COST_OF_CHANGE = 10;

// Returns a text with its {placeholders} replaced by the values.
function fillPlaceholders(text, values) {
  return text.replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

// Returns 0, 1, 2 and so on, one for each element of the list.
function indicesOf(list) {
  return list.map((_, index) => index);
}

// Returns the index of the dimension with this id, or -1 if the set has none.
function dimensionIndex(set, id) {
  return set.dimensions.findIndex(dimension => dimension.id === id);
}

// Returns the indices of the dimensions that can run along the chart. There is at least one.
function possibleAxes(set) {
  const axes = indicesOf(set.dimensions).filter(index => {
    const dimension = set.dimensions[index];
    return !dimension.single && dimension.levels.length > 1;
  });
  return axes.length ? axes : [Math.max(dimensionIndex(set, "time"), 0)];
}

// Returns the rows that have a chosen level in every dimension.
function chosenRows({ set, chosen }) {
  const wanted = chosen.map(levels => new Set(levels));
  return set.rows.filter(row => wanted.every((levels, index) => levels.has(row[index])));
}

// Returns the set's most preferred axis among those that `given` does not fix at one level.
function defaultAxis(set, given) {
  const axes = possibleAxes(set);
  const preferred = set.axes.map(id => dimensionIndex(set, id));
  const isOpen = index => axes.includes(index) && given.get(index)?.length !== 1;
  return [...preferred, ...axes].find(isOpen) ?? axes[0];
}

// Returns a view of a set. `given` maps the indices of some dimensions to their chosen levels. Of
// the other dimensions, the axis gets all its levels, and the rest get their usual level.
function makeView(set, given = new Map(), requestedAxis = -1) {
  const axis = possibleAxes(set).includes(requestedAxis) ? requestedAxis : defaultAxis(set, given);
  const chosen = set.dimensions.map((dimension, index) => {
    if (given.has(index)) return given.get(index);
    return index === axis ? indicesOf(dimension.levels) : [dimension.usual];
  });
  const view = { set, axis, chosen, displaced: new Map() };
  if (chosen.every(levels => levels.length)) {
    const isAsked = row => [...given].every(([index, levels]) => levels.includes(row[index]));
    const isOfSubgroup = row => set.dimensions[axis].levels[row[axis]].id !== EVERYONE;
    const isAskedSubgroup = row => isAsked(row) && isOfSubgroup(row);
    adjustChoices(view, set.rows.some(isAskedSubgroup) ? isAskedSubgroup : isAsked);
  }
  return view;
}

// Returns the indices of the dimensions in which a row's level is not chosen.
function unchosenDimensions(view, row) {
  return indicesOf(view.set.dimensions).filter(index => !view.chosen[index].includes(row[index]));
}

// Returns how much the choices would have to change for a row to be shown.
function costOfShowing(view, row) {
  let cost = 0;
  for (const index of unchosenDimensions(view, row)) {
    const dimension = view.set.dimensions[index];
    cost += COST_OF_CHANGE.get(dimension.id) ?? USUAL_COST_OF_CHANGE;
    // Of two changes to one dimension, that to its usual level is preferred.
    if (row[index] !== dimension.usual) cost += 1;
  }
  return cost;
}

// Changes as few choices as it takes, the site last, until some chosen row `isWanted`. This is
// needed because not every combination was estimated. Returns the dimensions that were changed.
function adjustChoices(view, isWanted) {
  if (chosenRows(view).some(isWanted)) return [];
  let nearestRow = null;
  let leastCost = Infinity;
  for (const row of view.set.rows.filter(isWanted)) {
    const cost = costOfShowing(view, row);
    if (cost < leastCost) {
      nearestRow = row;
      leastCost = cost;
    }
  }
  if (!nearestRow) return [];
  const changed = unchosenDimensions(view, nearestRow);
  for (const index of changed) view.chosen[index] = [nearestRow[index]];
  return changed;
}

// Chooses these levels of one dimension. Returns the other dimensions that had to change, so that
// something is shown of the levels that the reader has just added.
function chooseLevels(view, index, levels) {
  const dimension = view.set.dimensions[index];
  const added = levels.filter(level => !view.chosen[index].includes(level));
  const addedSubgroups = added.filter(level => dimension.levels[level].id !== EVERYONE);
  view.chosen[index] = levels;
  view.displaced.delete(index);
  let wanted = levels;
  if (addedSubgroups.length) wanted = addedSubgroups;
  else if (added.length) wanted = added;
  return adjustChoices(view, row => wanted.includes(row[index]));
}

// Puts another dimension on the axis, with all its levels. The former axis keeps one level, and the
// choices that it displaced come back. Returns the other dimensions that had to change.
function changeAxis(view, axis) {
  const { dimensions } = view.set;
  const formerLevels = view.chosen[view.axis];
  const { usual } = dimensions[view.axis];
  const keepsUsual = formerLevels.includes(usual) || !formerLevels.length;
  view.chosen[view.axis] = [keepsUsual ? usual : formerLevels[0]];
  for (const [index, levels] of view.displaced) view.chosen[index] = levels;

  view.axis = axis;
  const chosenBefore = [...view.chosen];
  const changed = chooseLevels(view, axis, indicesOf(dimensions[axis].levels));
  view.displaced = new Map(changed.map(index => [index, chosenBefore[index]]));
  return changed;
}

// Returns the part of the page's address that describes a view. Levels go by their ids in the data,
// which hold in every language and in later editions.
function addressOf({ set, axis, chosen }) {
  const address = new URLSearchParams(sets.length > 1 ? { analysis: set.id } : {});
  address.set("axis", set.dimensions[axis].id);
  set.dimensions.forEach(({ id, levels }, index) => {
    if (!chosen[index].length) {
      address.append(id, "");
    } else if (levels.length > 1) {
      for (const level of chosen[index]) address.append(id, levels[level].id);
    }
  });
  return address.toString();
}

// Returns the view that an address describes, and whether all that it asks for is in this report.
function readAddress(text) {
  const address = new URLSearchParams(text);
  const set = sets.find(candidate => candidate.id === address.get("analysis")) ?? sets[0];
  let isAllKnown = [null, set.id].includes(address.get("analysis"));
  const given = new Map();
  set.dimensions.forEach((dimension, index) => {
    const askedIds = new Set(address.getAll(dimension.id));
    let levels = indicesOf(dimension.levels);
    levels = levels.filter(level => askedIds.has(dimension.levels[level].id));
    if (dimension.single) levels = levels.slice(0, 1);
    // A blank id says that the reader has cleared the dimension.
    const hadBlank = askedIds.delete("");
    const isCleared = hadBlank && !askedIds.size && !dimension.single;
    if (levels.length !== askedIds.size) isAllKnown = false;
    if (levels.length || isCleared) given.set(index, levels);
  });
  return { view: makeView(set, given, dimensionIndex(set, address.get("axis"))), isAllKnown };
}
