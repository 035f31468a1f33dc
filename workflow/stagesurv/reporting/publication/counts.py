"""An analysis's exact counts, and the sums that tie them together.

A count is named by whom it counts, so the same patients have the same name in every table and in
every analysis. A table only claims a count; the ledger fills it in if it is safe.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

from stagesurv.analysis.description import MISSING, main_variable
from stagesurv.columns import EVERYONE
from stagesurv.reporting.document import Cell
from stagesurv.results import AnalysisResults
from stagesurv.settings.base import as_data, as_written

# A variable and its level. These two begin with a blank name, which no variable has.
Condition = tuple[str, str]
DIED, SURVIVED = ("", "died"), ("", "survived")
# With more groups than this, only the main variable's margin is counted.
MOST_GROUPS = 600


class Counts:
    def __init__(self, results: AnalysisResults) -> None:
        self.values: dict[str, int] = {}
        self.sums: list[tuple[str, list[str]]] = []
        self._known: dict[frozenset[Condition], int] = {}
        settings, facts = results.typed_settings, results.facts
        self._selection = {
            _selected(name, own) for name, own in as_written(settings.select).items()
        }
        self._is_selected_within = bool(settings.within)
        if settings.remove:
            self._selection.add(("", f"removed in {results.name}"))
        self._time = json.dumps(as_data([settings.window, settings.diagnosis_period]))
        self._add_groups(results)
        self._add_baseline(results)
        self.flow = self._add_flow(facts)

    def value(self, conditions: Iterable[Condition]) -> int:
        return self._known.get(frozenset(conditions), 0)

    def name(self, conditions: Iterable[Condition]) -> str:
        own = frozenset(conditions)
        return self._name({*own, ("", self._time)}, self.value(own))

    def cell(
        self,
        conditions: Iterable[Condition],
        *,
        share_of: Iterable[Condition] | None = None,
        instead: str | None = None,
    ) -> Cell:
        """With `instead`, that text is shown if the count could be."""
        own = frozenset(conditions)
        if not self._counted >= {variable for variable, _ in own}:
            return Cell("", True)
        whole = None if share_of is None else self.name(share_of)
        return claim(self.name(own), whole=whole, instead=instead)

    def _name(self, conditions: set[Condition], value: int) -> str:
        return self._stored(self._selection | conditions, value)

    def _stored(self, conditions: set[Condition], value: int) -> str:
        # The value keeps apart counts that only seem to be of the same patients.
        name = json.dumps([sorted(conditions), value]) if value else "0"
        self.values[name] = value
        return name

    def _add_groups(self, results: AnalysisResults) -> None:
        by, groups = list(results.typed_settings.by), results.tables["groups"]
        if len(groups) > MOST_GROUPS:
            by = [str(main_variable(by))]
        self._counted = {"", *by}
        cells = []
        for row in groups.to_dict("records"):
            levels = [(name, row[name]) for name in by]
            cells.append(([*levels, DIED], row["deaths"]))
            cells.append(([*levels, SURVIVED], row["n"] - row["deaths"]))
        self._add_cube(cells)

    def _add_baseline(self, results: AnalysisResults) -> None:
        main = main_variable(list(results.typed_settings.by))
        if "baseline" not in results.tables:
            return
        for variable, own in results.tables["baseline"].groupby("variable", sort=False):
            self._counted.add(variable)
            cells = [
                ([(variable, row.level), *([(main, row.group)] if main else [])], row.n)
                for row in own.itertuples()
            ]
            self._add_cube(cells, [DIED] if variable == "cause" else [])

    def _add_cube(
        self, cells: Sequence[tuple[list[Condition], int]], among: Sequence[Condition] = ()
    ) -> None:
        """Every margin of a cross table, each as the sum of those one step finer."""
        margins: dict[frozenset[Condition], int] = defaultdict(int)
        parts: dict[tuple[frozenset[Condition], str], set[Condition]] = defaultdict(set)
        for conditions, n in cells:
            for size in range(len(conditions) + 1):
                for some in combinations(conditions, size):
                    margin = frozenset([*some, *among])
                    margins[margin] += int(n)
                    for condition in some:
                        parts[margin - {condition}, condition[0]].add(condition)
        self._known |= margins
        for (total, _), own in parts.items():
            self.sums.append((self.name(total), [self.name(total | {c}) for c in sorted(own)]))

    def _add_flow(self, facts: Mapping[str, Any]) -> dict[str, str]:
        def named(what: str, value: int) -> str:
            return self._name({("", what)}, value)

        flow = {key: named(key, facts[key]) for key in ("selected", "diagnosed")}
        flow["outside"] = named(f"outside {self._time}", facts["diagnosed"] - facts["in_window"])
        flow["late"] = named(f"late {self._time}", facts["in_window"] - facts["followed"])
        for kind in ("excluded", "adjusted"):
            for entry in facts[kind]:
                what = f"{kind}: {entry['reason']}"
                flow[what] = named(what, entry["patients"])
                if variable := entry.get("lacking"):
                    # An analysis by that variable may count the same patients.
                    own = {c for c in self._selection if c[0] != variable}
                    own |= {(variable, MISSING), ("", self._time)}
                    flow[what] = self._stored(own, entry["patients"])
        excluded = [name for what, name in flow.items() if what.startswith("excluded: ")]
        self.sums.append((flow["selected"], [flow["diagnosed"], *excluded]))
        self.sums.append((flow["diagnosed"], [flow["outside"], flow["late"], self.name([])]))
        return flow

    def has_small_unknown(self, variables: Sequence[str], least: int) -> bool:
        """Whether imputed counts less the recorded ones would add up to a small count."""
        if self._is_selected_within:
            # How many lack the selected variable in each group is not tracked.
            return least > 1
        return any(
            0 < n < least and any((variable, MISSING) in own for variable in variables)
            for own, n in self._known.items()
            if all(variable in ("", *variables) for variable, _ in own)
        )


def filled_variables(results: AnalysisResults) -> set[str]:
    """Those that were imputed, and those derived from them."""
    imputation = results.facts["imputation"] or {}
    filled = set(imputation.get("variables", []))
    for name, own in imputation.get("derived", {}).items():
        if filled.intersection(own["inputs"]):
            filled.add(name)
    return filled


def claim(
    name: str, *, whole: str | None = None, instead: str | None = None, last: bool = False
) -> Cell:
    """`last` puts it behind the other claims, where one of them must be refused."""
    return Cell("", True, claim={"name": name, "whole": whole, "instead": instead, "last": last})


def conditions_of(by: Sequence[str], levels: Sequence[str]) -> list[Condition]:
    return [(name, level) for name, level in zip(by, levels, strict=True) if level != EVERYONE]


def _selected(variable: str, chosen: Any) -> Condition:
    """A selection of one level is the same condition as that level of a `by` variable."""
    chosen = [chosen] if isinstance(chosen, str) else chosen
    is_single = isinstance(chosen, list) and len(chosen) == 1
    return variable, str(chosen[0]) if is_single else json.dumps(chosen, sort_keys=True)
