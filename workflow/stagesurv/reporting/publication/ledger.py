"""Fill in the counts that the whole report claims, judging all of them together."""

from collections.abc import Iterable, Sequence

from stagesurv.reporting.document import Cell
from stagesurv.reporting.publication.counts import Counts
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.publication.suppression import releasable
from stagesurv.reporting.text import WITHHELD, number


class Ledger:
    def __init__(self, counts: Sequence[Counts], cells: Iterable[Cell], rules: Rules) -> None:
        self.rules = rules
        self.values = {"0": 0} | {k: v for own in counts for k, v in own.values.items()}
        sums = dict.fromkeys((total, tuple(parts)) for own in counts for total, parts in own.sums)
        claims = [cell.claim for cell in cells if cell.claim]
        # Large counts first: then it is the smallest neighbour that hides with a small count.
        claims.sort(key=lambda own: (own["last"], -self.values[own["name"]], own["name"]))
        wanted = [own["name"] for own in claims]
        self.released = releasable(self.values, list(sums), wanted, rules.hide_counts_below)

    def get(self, name: str) -> int | None:
        """None if it is withheld, or if no table claimed it."""
        return self.values[name] if name in self.released or name == "0" else None

    def fill(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if claim := cell.claim:
                value, cell.claim = self.get(claim["name"]), None
                if value is None:
                    cell.text, cell.notes = WITHHELD, [self.rules.why_hidden]
                    continue
                cell.text = claim["instead"] or number(value)
                if claim["whole"] and (whole := self.get(claim["whole"])):
                    cell.share = number(100 * value / whole)
