"""The descriptive tables. The ledger does not track their counts, so those are always rounded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stagesurv.analysis.description import MISSING
from stagesurv.columns import EVERYONE
from stagesurv.reporting.document import Cell, Row, Table, heading, narrowed
from stagesurv.reporting.exhibits import caption
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import NO_VALUE, number, p_value
from stagesurv.reporting.wording import ALL_PATIENTS

MOST_COLUMNS = 5
# The quartiles of fewer patients are too near their own values.
LEAST_SUMMARISED = 10


def descriptions(analysis: Published) -> list[Table]:
    if analysis.facts["followed"] < analysis.rules.least_patients:
        return []
    own = _Descriptions(analysis)
    tables = [*own.characteristics(), *own.summaries()]
    narrow = [part for table in tables for part in narrowed(table, MOST_COLUMNS)]
    return [*narrow, *own.with_without(), *own.observed_imputed()]


class _Descriptions:
    def __init__(self, analysis: Published) -> None:
        self.analysis, self.rules, self.labels = analysis, analysis.rules, analysis.labels
        self.asked = asked = analysis.settings.describe
        self.whom = "diagnosed" if asked and asked.patients == "diagnosed" else "analysed"
        self.rounding = f"Counts are {self.rules.rounding_note}" * self.rules.hides_counts

    def characteristics(self) -> Iterator[Table]:
        by_rows = bool(self.asked and self.asked.percentages == "rows")
        for across, own in self._parts("characteristics", "across"):
            rows, groups = [], list(dict.fromkeys(own["group"]))
            for name, part in own.groupby("variable", sort=False):
                counts = part["n"].to_numpy().reshape(-1, len(groups))
                levels, totals = list(dict.fromkeys(part["level"])), counts.sum(axis=0)
                cells = self._hidden if self._gives_away(counts) else self._counts
                if name == "dead":
                    first = self._hidden if self._gives_away(totals) else self._counts
                    rows.append(Row([Cell("Patients"), *first(totals, totals[-1])], True))
                    wholes = counts[1, -1] if by_rows else totals
                    rows.append(Row([Cell("Deaths"), *cells(counts[1], wholes)]))
                    continue
                rows.append(self._heading(str(name)))
                recorded = counts[[level != MISSING for level in levels]].sum(axis=0)
                for level, row in zip(levels, counts, strict=True):
                    wholes = row[-1] if by_rows else totals if level == MISSING else recorded
                    rows.append(
                        Row([Cell(self.labels.level(str(name), level)), *cells(row, wholes)])
                    )
            remark = "Percentages are of the row"
            if not by_rows:
                remark = (
                    "A level's percentage is of those in the column with a recorded value, and "
                    "that of the not recorded is of all"
                )
            yield Table(
                f"Characteristics of the patients {self.whom}, by {self.labels.variable(across)}: "
                f"{self.analysis.title}",
                ["Characteristic", *(self._group(across, group) for group in groups)],
                rows,
                caption(remark, self.rounding),
            )

    def summaries(self) -> Iterator[Table]:
        for across, own in self._parts("summaries", "across"):
            rows, groups = [], list(dict.fromkeys(own["group"]))
            within = own["within"].iloc[0]
            for name, part in own.groupby("variable", sort=False):
                least = max(self.rules.least_shown, LEAST_SUMMARISED * self.rules.hides_counts, 1)
                is_shown = (part["n"] >= least) & (not self._gives_away(part["n"].to_numpy()))
                decimals = _decimals(part["sd"].max())
                for statistic in ("median (quartiles)", "mean (standard deviation)"):
                    title = f"{self.labels.title(str(name))}: {statistic}"
                    rows += [heading(title)] * bool(within)
                    for stratum, line in part.groupby("stratum", sort=False):
                        cells = [
                            _summary_cell(record, statistic, decimals)
                            if is_shown[place]
                            else self.rules.hidden_cell()
                            if self.rules.hides_counts
                            else Cell(NO_VALUE, True)
                            for place, record in line.iterrows()
                        ]
                        label = self._group(within, str(stratum)) if within else title
                        rows.append(Row([Cell(label), *cells]))
            names = list(dict.fromkeys(own["variable"]))
            what = self.labels.title(names[0]) if len(names) == 1 else "Measurements"
            by = " and ".join(self.labels.variable(v) for v in (within, across) if v)
            yield Table(
                f"{what} of the patients {self.whom}, by {by}: {self.analysis.title}",
                [self.labels.title(within) if within else "Measure"]
                + [self._group(across, group) for group in groups],
                rows,
                "Of recorded values only.",
            )

    def with_without(self) -> Iterator[Table]:
        for imputed, own in self._parts("with_without", "imputed"):
            rows = []
            for name, part in own.groupby("variable", sort=False):
                counts = part[["recorded", "missing"]].to_numpy()
                cells = self._hidden if self._gives_away(counts) else self._counts
                rows.append(self._heading(str(name)))
                for k, (level, row) in enumerate(zip(part["level"], counts, strict=True)):
                    label = Cell(self.labels.level(str(name), level))
                    test = self._test(part, counts) if k == 0 else Cell()
                    rows.append(Row([label, *cells(row, counts.sum(axis=0)), test]))
            whom = "Deaths" if imputed == "cause" else "Patients"
            yield Table(
                f"{whom} by whether {self.labels.variable(imputed)} is recorded: "
                f"{self.analysis.title}",
                ["Characteristic", "Recorded", "Not recorded", "P value"],
                rows,
                caption(
                    "Chi-squared tests, over each characteristic's recorded levels",
                    "Deaths are those at any time" * ("cause" in set(own["variable"])),
                    self.rounding,
                ),
            )

    def observed_imputed(self) -> Iterator[Table]:
        rows = []
        for name, own in self._parts("observed_imputed", "variable"):
            rows.append(self._heading(name))
            counts = own[["observed", "mean", "median", "least", "most"]].to_numpy(float)
            # Imputed counts are nobody's, but their sum is the number missing.
            known = np.append(counts[:, 0], counts[:, 1].sum())
            cells = self._hidden if self._gives_away(known) else self._counts
            wholes = [*counts[:, :2].sum(axis=0), 0, 0, 0]
            for k, (level, row) in enumerate(zip(own["level"], counts, strict=True)):
                test = self._test(own, counts[:, :2]) if k == 0 else Cell()
                rows.append(Row([Cell(self.labels.level(name, level)), *cells(row, wholes), test]))
        if rows:
            yield Table(
                f"Recorded values beside the imputed: {self.analysis.title}",
                ["Value", "Recorded", "Imputed: mean", "Median", "Least", "Most", "P value"],
                rows,
                caption(
                    "Imputed counts are over the imputations, and the chi-squared test takes their "
                    "mean. It is a description: the two rightly differ where patients without a "
                    "value differ from those with one",
                    self.rounding,
                ),
            )

    def _parts(self, table: str, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
        if (rows := self.analysis.results.tables.get(table)) is not None:
            yield from ((str(name), own) for name, own in rows.groupby(key, sort=False))

    def _heading(self, name: str) -> Row:
        return heading(self.labels.title(name) + " (of the deaths)" * (name == "cause"))

    def _group(self, variable: str, level: str) -> str:
        return ALL_PATIENTS if level == EVERYONE else self.labels.level(variable, level)

    def _gives_away(self, counts: np.ndarray) -> bool:
        """Beside exact counts, even rounded ones would narrow down a small one."""
        return self.rules.suppresses and bool(self.rules.is_small(counts).any())

    def _counts(self, counts: np.ndarray, wholes: object) -> list[Cell]:
        pairs = zip(counts, np.broadcast_to(np.asarray(wholes), len(counts)), strict=True)
        return [self.rules.count_cell(count, whole) for count, whole in pairs]

    def _hidden(self, counts: np.ndarray, wholes: object) -> list[Cell]:
        return [self.rules.hidden_cell() for _ in counts]

    def _test(self, rows: pd.DataFrame, counts: np.ndarray) -> Cell:
        """With the other counts, a p-value could give a small one."""
        if np.isnan(p := rows["p_value"].iloc[0]):
            return Cell(NO_VALUE, True)
        tested = counts[(rows["level"] != MISSING).to_numpy()]
        is_safe = not (self.rules.hides_counts and self.rules.is_small(tested).any())
        return Cell(p_value(p), True) if is_safe else self.rules.hidden_cell()


def _decimals(spread: float) -> int:
    """One for ages; more where the values lie closer together."""
    return 1 if not 0 < spread < 1 else min(int(1 - np.floor(np.log10(spread))), 6)


def _summary_cell(record: pd.Series, statistic: str, decimals: int) -> Cell:
    median, first, third, mean, spread = (
        number(record[key], decimals) for key in ("median", "q1", "q3", "mean", "sd")
    )
    is_median = statistic.startswith("median")
    return Cell(median, True, [first, third]) if is_median else Cell(f"{mean} ({spread})", True)
