"""The part of an entry's sensitivity analysis that one site, period and view can have."""

from collections.abc import Callable, Mapping

from stagesurv.analysis.plan import Slot
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Code
from stagesurv.settings.sensitivity import Conclusion, NotAtRandom, Sensitivity

# Whether this site lacks a variable's level that another has. One that none has is a mistake.
Lacks = Callable[[str, Code], bool]


def sensitivity_in(
    slot: Slot,
    view: AnalysisSettings,
    entry: AnalysisSettings,
    lacks: Lacks,
    levels: Mapping[str, int],
) -> Sensitivity:
    """`levels` is the site's number of each variable's."""
    asked = view.sensitivity
    historical = asked.historical_stage
    if historical and slot.window:
        is_later = (historical.pre_window_start or "") >= slot.window.start and not slot.is_last
        ends = (own for own in (historical.lowest, historical.highest) if own is not None)
        if is_later or any(lacks(historical.variable, own) for own in ends):
            historical = None

    def is_judged(own: Conclusion) -> bool:
        """Or else is of another period's time, another view's group or another site's level."""
        if own.time in entry.times and own.time not in slot.times:
            return False
        if not _has_group(view, own) and any(_has_group(v, own) for v in entry.each_view.values()):
            return False
        return not any(lacks(*pair) for pair in own.group.items())

    def shifted(own: NotAtRandom) -> NotAtRandom | None:
        kept = tuple(level for level in own.levels if not lacks(own.variable, level))
        is_all = len(kept) == levels.get(own.variable)
        if not kept or is_all:
            return None
        return own.but(levels=kept, conclusions=tuple(filter(is_judged, own.conclusions)))

    return asked.but(
        historical_stage=historical if slot.window else None,
        not_at_random=tuple(filter(None, map(shifted, asked.not_at_random or ()))) or None,
    )


def _has_group(view: AnalysisSettings, conclusion: Conclusion) -> bool:
    named, by = set(conclusion.group), set(view.by)
    return named <= by and (view.margins or named in (set(), by))
