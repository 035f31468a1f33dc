"""The periods that one config entry asks for, and names that are safe for files."""

import hashlib
import json
import re
from collections import Counter

from stagesurv.errors import InputError
from stagesurv.settings.analyses import AnalysisSettings, Period, Window

MOST_ANALYSES = 2000


def periods_of(settings: AnalysisSettings, where: str) -> dict[str | None, AnalysisSettings]:
    """Each period's name and settings. They are counted back, so the newest is never short."""
    each = settings.for_each
    span = each and (each.window or each.diagnosis_period)
    if not each or not span:
        return {None: settings}
    kind = "window" if each.window else "diagnosis_period"
    if settings.window:
        raise InputError(f"{where}: has both a window and for_each.{kind}. Keep one.")
    if span.from_ > span.to:
        raise InputError(f"{where}.for_each.{kind}: `from` is after `to`. Swap them.")
    periods: dict[str | None, AnalysisSettings] = {}
    for first, last in year_spans(span.from_, span.to, span.years, span.step):
        period = (Window if each.window else Period)(start=f"{first}-01-01", end=f"{last}-12-31")
        periods[period_name(first, last)] = settings.but(**{kind: period})
    return periods


def period_name(first: int, last: int) -> str:
    return str(last) if first == last else f"{first}-{last}"


def year_spans(first: int, last: int, years: int, step: int | None = None) -> list[tuple[int, int]]:
    spans = []
    for end in range(last, first - 1, -(step or years)):
        spans.append((max(end - years + 1, first), end))
        if spans[-1][0] == first:
            break
    return spans[::-1]


def place_of(entry: str, settings: AnalysisSettings) -> str:
    """Where the config has it."""
    return entry if settings.is_annual_report else f"analyses.{entry}"


def check_count(analyses: int, where: str) -> None:
    if analyses > MOST_ANALYSES:
        raise InputError(f"{where}: makes over {MOST_ANALYSES:,} analyses. Narrow for_each.")


def file_safe_names(levels: list[str]) -> dict[str, str]:
    """Plain lower-case names; a level that would be mistaken for another gets a digest."""
    plain = {level: "_".join(re.findall(r"[a-z0-9]+", level.lower()))[:40] for level in levels}
    uses = Counter(plain.values())
    return {
        level: name if name and uses[name] == 1 else f"{name}-{short_digest(level)}".lstrip("-")
        for level, name in plain.items()
    }


def short_digest(text: str) -> str:
    return hashlib.sha256(json.dumps([text]).encode()).hexdigest()[:6]
