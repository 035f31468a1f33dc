"""Fill in the counts that the whole report claims: rounded, or judged all together."""

from collections.abc import Iterable, Sequence

from stagesurv.reporting.document import Cell
from stagesurv.reporting.language import _
from stagesurv.reporting.publication.counts import Counts
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.publication.suppression import releasable
from stagesurv.reporting.text import WITHHELD, number


class Ledger:
    def __init__(self, counts: Sequence[Counts], cells: Iterable[Cell], rules: Rules) -> None:
        self.rules = rules
        self.values = {"0": 0} | {k: v for own in counts for k, v in own.values.items()}
        self.released = set(self.values)
        if not rules.suppresses:
            return
        sums = dict.fromkeys((total, tuple(parts)) for own in counts for total, parts in own.sums)
        claims = [cell.claim for cell in cells if cell.claim]
        # Large counts first: then it is the smallest neighbour that hides with a small count.
        claims.sort(key=lambda own: (own["last"], -self.values[own["name"]], own["name"]))
        wanted = [own["name"] for own in claims]
        self.released = {"0", *releasable(self.values, list(sums), wanted, rules.hide_counts_below)}

    def get(self, name: str) -> int | None:
        """As it is shown. None if it is small or withheld, or if no table claimed it."""
        value = self.values.get(name, 0)
        if self.rules.rounds_all:
            return None if self.rules.is_small(value) else int(self.rules.released(value))
        return value if name in self.released else None

    def fill(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if claim := cell.claim:
                cell.claim = None
                self._fill(cell, claim["name"], claim["whole"], claim["instead"])

    def _fill(self, cell: Cell, name: str, whole: str | None, instead: str | None) -> None:
        value, total = self.get(name), self.get(whole) if whole else 0
        if value is None and self.rules.rounds_all:
            cell.text = self.rules.rounded(self.values[name])
        elif value is None or (value == 0 and total is None and whole != "0"):
            # Zeros under a hidden total would show how many of its parts are at least 1.
            cell.text, cell.notes = _(WITHHELD), [self.rules.why_hidden]
        else:
            cell.text = instead or number(value)
            cell.share = number(100 * value / total) if total else ""
