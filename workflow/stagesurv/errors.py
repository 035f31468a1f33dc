"""Errors that are the user's to mend, shown without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

MOST_LISTED = 12


class InputError(ValueError):
    """One or more problems with the config or the files; each names its place and its cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:" + "".join(f"\n- {p}" for p in self.problems)


@dataclass(frozen=True)
class Doubt:
    """Something in the input that may make a number wrong, though a run can go on.

    `problem` and `cure` are published, so they hold no row number, no one patient's value and no
    count. `detail` may, and is shown only on the terminal.
    """

    # A file and its column, or a key of the config.
    place: str
    problem: str
    cure: str
    detail: str = ""


class DoubtWarning(UserWarning):
    """A doubt, as the notebook's functions tell it."""


class Problems(list[str]):
    """Gathers problems, so that the user hears of all at once."""

    @contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


@contextmanager
def problems_at(place: str) -> Iterator[None]:
    """Put `place` before each problem raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(*(place + problem for problem in error.problems)) from None


def listed(values: Iterable[object]) -> str:
    """Quote values for a message, cutting a long list short."""
    quoted = [repr(str(value)) for value in values]
    more = len(quoted) - MOST_LISTED
    return ", ".join(quoted[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence with the likeliest intended choice, or else with all of them."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(word).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from {listed(by_folded.values())}." if by_folded else "There is none to choose."
