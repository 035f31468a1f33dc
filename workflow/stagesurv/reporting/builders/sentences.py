"""Put statements into words. Each sentence is one whole template, for the translator's sake.

A level of a variable is the user's label, so it stands in brackets or in a list, where no language
inflects it. A period or hybrid estimate is worded as a prediction. No sentence names a cause.
"""

import math
from collections.abc import Mapping, Sequence

from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.measures import SURVIVAL_INDEX
from stagesurv.messages import N_
from stagesurv.reporting import claim_types as claims
from stagesurv.reporting.builders.comparisons import SLOPE_DECIMALS
from stagesurv.reporting.builders.quoter import Quoter
from stagesurv.reporting.claim_types import Claim, Direction, Level, Statement
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import joined, number, percent, span, with_en_dash
from stagesurv.reporting.wording import SEXES, at_time, period_in_words
from stagesurv.settings.multi_site import AGE_GROUP
from stagesurv.subgroups import Subgroup

WHAT_NET_SURVIVAL_IS = N_(
    "Net survival is the share of patients who would be alive if this cancer were the only "
    "possible cause of death. It allows fair comparisons between groups and over time, and is not "
    "a prediction for any one person."
)
PREDICTIONS_LAG = N_(
    "A prediction also rests on earlier patients, so it lags behind a recent change in survival."
)
# A sentence names at most this many groups or sites.
MAX_NAMED = 3


def paragraph_of(
    statements: Sequence[Statement],
    analysis: PublishedResults,
    site_names: Mapping[str, str] | None = None,
) -> str:
    """Return some statements as a paragraph, with the cautions of all that it quotes.

    Args:
        statements: What the paragraph says, in order. With none, the paragraph is "".
        analysis: The results that name the groups.
        site_names: If the statements compare sites, each one's title by the name of its results.
    """
    return SentenceWriter(analysis, site_names or {}).paragraph(statements)


class SentenceWriter:
    """Words the statements of one paragraph."""

    def __init__(self, analysis: PublishedResults, site_names: Mapping[str, str]) -> None:
        self.analysis = analysis
        self.site_names = site_names
        self.quoter = Quoter()

    def paragraph(self, statements: Sequence[Statement]) -> str:
        """Return the statements' sentences, with the cautions of all that they quote."""
        return self.quoter.paragraph(*[self.sentence(statement) for statement in statements])

    def sentence(self, statement: Statement) -> str:
        """Return one statement as a sentence, or "" if the quoter says it after the others."""
        match statement:
            case Level():
                return self._level(statement)
            case claims.LevelsBySex():
                return self._levels_by_sex(statement)
            case claims.Range():
                return self._range(statement)
            case claims.FirstAndLast():
                return self._first_and_last(statement)
            case claims.Change():
                return self._change(statement)
            case claims.Trend():
                return _(
                    "The trend over {years}, {slope} points a year, is more than chance explains",
                    years=span(*statement.years),
                    slope=self._starred(statement, _signed_points(statement.value, SLOPE_DECIMALS)),
                )
            case claims.NoTrend(is_suggested=True):
                return _(
                    "The trend over {years} is estimated at {slope} points a year, but it is not "
                    "yet beyond doubt by this report's stricter test (99.8% limits)",
                    years=span(*statement.years),
                    slope=self._starred(statement, _signed_points(statement.value, SLOPE_DECIMALS)),
                )
            case claims.FlaggedRegions():
                return self._flagged_regions(statement)
            case claims.LargestChanges():
                return self._largest_changes(statement)
            case claims.SexGap():
                return self._sex_gap(statement)
            case claims.NoDifference():
                return self._no_difference(statement)
        return self._remark(statement)

    def _level(self, level: Level) -> str:
        unit = level.method.definition.unit
        lower, upper = (
            number(unit.factor * limit, unit.decimals) for limit in (level.lower, level.upper)
        )
        if level.measure == SURVIVAL_INDEX.name and level.is_prediction:
            template = N_(
                "For patients diagnosed in {period}, the survival index {when} is predicted to be "
                "{value} (interval {interval})"
            )
        elif level.measure == SURVIVAL_INDEX.name:
            template = N_("The survival index {when} was {value} in {period} (interval {interval})")
        elif level.is_prediction:
            template = N_(
                "For patients diagnosed in {period}, {what} is predicted to be {value} "
                "(interval {interval})"
            )
        elif _period(level):
            template = N_("{what} was {value} in {period} (interval {interval})")
        else:
            template = N_("{what} was {value}")
        return _(
            template,
            **_subject(level),
            value=self.quoter.value(level.estimate),
            period=_period(level),
            interval=_("{lower} to {upper}", lower=lower, upper=upper),
        )

    def _levels_by_sex(self, claim: claims.LevelsBySex) -> str:
        value_of = {
            self.analysis.group_name(level.group): self.quoter.value(level.estimate)
            for level in claim.parts
        }
        women, men = _(SEXES[FEMALE]), _(SEXES[MALE])
        if value_of.keys() == {women, men}:
            if claim.is_prediction:
                template = N_("The prediction is {women} for women and {men} for men")
            else:
                template = N_("It was {women} for women and {men} for men")
            return _(template, women=value_of[women], men=value_of[men])
        # The sexes have other labels, or one of them has no estimate to show.
        values = joined(f"{value} ({name})" for name, value in value_of.items())
        if claim.is_prediction:
            return _("By sex, the prediction is {values}", values=values)
        return _("By sex, it was {values}", values=values)

    def _range(self, claim: claims.Range) -> str:
        highest, lowest = claim.parts
        if claim.follows_level and claim.is_prediction:
            template = N_(
                "By {variables}, the prediction ranges from {highest} ({first}) "
                "to {lowest} ({last})"
            )
        elif claim.follows_level:
            template = N_("By {variables}, it ranged from {highest} ({first}) to {lowest} ({last})")
        elif not claim.is_prediction and claim.columns and _period(highest):
            template = N_(
                "By {variables}, {what} ranged from {highest} ({first}) to {lowest} ({last}) "
                "in {period}"
            )
        elif not claim.is_prediction:
            template = N_("{what} ranged from {highest} ({first}) to {lowest} ({last})")
        elif highest.approaches == lowest.approaches and _period(highest) == _period(lowest):
            template = N_(
                "For patients diagnosed in {period}, {what} is predicted to range from {highest} "
                "({first}) to {lowest} ({last})"
            )
        else:
            # The sites' analyses differ in their window, or only one of them has a window.
            template = N_(
                "The estimates of {what} range from {highest} ({first}) to {lowest} ({last})"
            )
        first, last = (
            self._group_in_brackets(end.group) if claim.columns else self.site_names[end.analysis]
            for end in claim.parts
        )
        return _(
            template,
            **_subject(claim),
            variables=self._variables(claim.columns),
            period=_period(highest),
            highest=self.quoter.value(highest.estimate),
            first=first,
            lowest=self.quoter.value(lowest.estimate),
            last=last,
        )

    def _first_and_last(self, claim: claims.FirstAndLast) -> str:
        first, last = claim.parts
        is_index = claim.measure == SURVIVAL_INDEX.name
        if first.is_prediction and is_index:
            template = N_(
                "The survival index {when} is predicted to be {before} for patients diagnosed in "
                "{then} and {after} for those diagnosed in {now}"
            )
        elif first.is_prediction:
            template = N_(
                "{what} is predicted to be {before} for patients diagnosed in {then} and {after} "
                "for those diagnosed in {now}"
            )
        elif last.is_prediction and is_index:
            template = N_(
                "The survival index {when} was {before} for patients diagnosed in {then}, and is "
                "predicted to be {after} for those diagnosed in {now}"
            )
        elif last.is_prediction:
            template = N_(
                "{what} was {before} for patients diagnosed in {then}, and is predicted to be "
                "{after} for those diagnosed in {now}"
            )
        elif is_index:
            template = N_("The survival index {when} was {before} in {then} and {after} in {now}")
        else:
            template = N_("{what} was {before} in {then} and {after} in {now}")
        return _(
            template,
            **_subject(claim),
            before=self.quoter.value(first.estimate),
            then=_period(first),
            after=self.quoter.value(last.estimate),
            now=_period(last),
        )

    def _change(self, change: claims.Change) -> str:
        is_rise = change.direction is Direction.UP
        if change.is_latest_step and is_rise:
            template = N_(
                "The estimate for {now} is {points} points above that for {then}, which is more "
                "than chance explains"
            )
        elif change.is_latest_step:
            template = N_(
                "The estimate for {now} is {points} points below that for {then}, which is more "
                "than chance explains"
            )
        elif is_rise:
            template = N_("This rise of {points} points is more than chance explains")
        else:
            template = N_("This fall of {points} points is more than chance explains")
        points = self._starred(change, number(100 * abs(change.value), 1))
        return _(template, points=points, **_two_periods(change))

    def _sex_gap(self, gap: claims.SexGap) -> str:
        if gap.direction is Direction.UP:
            template = N_(
                "At the same mix of {count} sites, the estimate is {points} points higher for "
                "women than for men, which is more than chance explains"
            )
        else:
            template = N_(
                "At the same mix of {count} sites, the estimate is {points} points higher for "
                "men than for women, which is more than chance explains"
            )
        return _(template, count=len(gap.sites), points=number(100 * abs(gap.value), 1))

    def _largest_changes(self, claim: claims.LargestChanges) -> str:
        if claim.direction is Direction.UP:
            template = N_(
                "From {then} to {now}, the estimate of {what} rose most, in points, for {sites}"
            )
        elif claim.follows_rises:
            template = N_("It fell most for {sites}")
        else:
            template = N_(
                "From {then} to {now}, the estimate of {what} fell most, in points, for {sites}"
            )
        sites = joined(
            f"{self.site_names[change.analysis]} ({_signed_points(change.value)})"
            for change in claim.parts[:MAX_NAMED]
        )
        return _(template, **_subject(claim), **_two_periods(claim), sites=sites)

    def _flagged_regions(self, claim: claims.FlaggedRegions) -> str:
        if claim.direction is Direction.UP:
            template = N_("By {variables}, the estimate is higher than chance explains in {names}")
        else:
            template = N_("By {variables}, the estimate is lower than chance explains in {names}")
        names = joined(
            f"{self.analysis.group_name(flag.group)} ({self.quoter.value(flag.estimate)})"
            for flag in claim.parts
        )
        return _(template, variables=self._variables(claim.columns), names=names)

    def _no_difference(self, claim: claims.NoDifference) -> str:
        """Return the sentence that nothing was found, with the size of what could be missed."""
        decimals = SLOPE_DECIMALS if isinstance(claim, claims.NoTrend) else 1
        # This is rounded up, so that "up to" stays true.
        largest = math.ceil(100 * claim.largest_missed * 10**decimals) / 10**decimals
        # No share of the patients can differ by more than 100 points.
        points = self._starred(claim, number(min(largest, 100), decimals))
        match claim:
            case claims.NoTrend():
                return _(
                    "No trend was found over {years}, but one of up to {points} points a year "
                    "could have been missed",
                    years=span(*claim.years),
                    points=points,
                )
            case claims.NoRegionDiffers(has_allowance=True):
                return _(
                    "By {variables}, no estimate differs from the whole by more than chance and "
                    "other causes of death could explain, but a difference of up to {points} "
                    "points could have been missed",
                    variables=self._variables(claim.columns),
                    points=points,
                )
            case claims.NoRegionDiffers():
                return _(
                    "By {variables}, no estimate differs from the whole by more than chance "
                    "explains, but a difference of up to {points} points could have been missed",
                    variables=self._variables(claim.columns),
                    points=points,
                )
            case claims.NoSexGap():
                return _(
                    "At the same mix of {count} sites, women and men do not differ by more than "
                    "chance explains, but a difference of up to {points} points could have been "
                    "missed",
                    count=len(claim.sites),
                    points=points,
                )
            case claims.NoSiteChanged():
                return _(
                    "From {then} to {now}, no site's {what} changed by more than chance explains, "
                    "but a change of up to {points} points could have been missed",
                    **_subject(claim),
                    **_two_periods(claim),
                    points=points,
                )
        return _(
            "These do not differ by more than chance explains, but a change of up to {points} "
            "points could have been missed",
            points=points,
        )

    def _remark(self, remark: Statement) -> str:
        match remark:
            case claims.GroupsLeftAside():
                return _left_aside([self._group_in_brackets(group) for group in remark.groups])
            case claims.SitesLeftAside():
                return _left_aside([self.site_names[name] for name in remark.analyses])
            case claims.RegionsNotCompared():
                text = _(
                    "By {variables}, the estimates are not compared, as they call for caution",
                    variables=self._variables(remark.columns),
                )
                return self.quoter.starred(text, remark.verdict)
            case claims.ComparisonNotes():
                self.quoter.remember(remark.notes)
                return ""
            case claims.AllSitesNotCompared(has_index=True):
                return _(
                    "The mix of cancers differs between sexes, regions and periods, so this figure "
                    "is not used to compare them: see the survival index"
                )
            case claims.AllSitesNotCompared():
                return _(
                    "The mix of cancers differs between sexes, regions and periods, so this figure "
                    "is not used to compare them"
                )
            case claims.SexesDifferInMix():
                return _("The index of each sex has that sex's mix of cancers")
            case claims.PredictionsLag():
                return _(PREDICTIONS_LAG)
            case claims.PartlyImputed():
                return _(
                    "{variable} was recorded for {share} of patients, and imputed for the rest",
                    variable=self.analysis.columns_title(remark.columns),
                    share=percent(number(remark.percent_recorded)),
                )
        raise TypeError(f"A {type(remark).__name__} has no sentence.")

    def _starred(self, claim: Claim, text: str) -> str:
        return self.quoter.starred(text, claim.verdict)

    def _variables(self, columns: Sequence[str]) -> str:
        """Return what some grouping columns are called, such as "sex and stage"."""
        variables = map(self.analysis.variable_in, columns)
        return joined(map(self.analysis.labels.variable, variables))

    def _group_in_brackets(self, group: Subgroup) -> str:
        """Return a group's name as it stands in brackets after an estimate.

        An age group becomes "ages 15-44", as "64.0% (15-44)" would look like an interval.
        """
        name = self.analysis.group_name(group)
        if group.variables == {AGE_GROUP} and name[:1].isdigit() and name[-1:].isdigit():
            return _("ages {ages}", ages=name)
        return name


def _subject(claim: Claim) -> dict[str, str]:
    """Return a claim's time ("at 5 years"), and its measure at that time, for a template."""
    when = at_time(claim.time)
    return {"when": when, "what": f"{claim.method.title} {when}"}


def _period(level: Level) -> str:
    """Return the period of an estimate in words, or "" for a single analysis of a cohort."""
    return period_in_words(level.window) if level.window else with_en_dash(level.periods[0])


def _two_periods(claim: Claim) -> dict[str, str]:
    """Return the earlier and the later period of a change, for a template."""
    return {"then": with_en_dash(min(claim.periods)), "now": with_en_dash(max(claim.periods))}


def _signed_points(difference: float, decimals: int = 1) -> str:
    """Return a difference of proportions in percentage points, with its sign."""
    return number(100 * difference, decimals, signed=True)


def _left_aside(names: Sequence[str]) -> str:
    """Return a sentence on the groups that a comparison leaves out.

    They are named because such a group is often the best or the worst.
    """
    if len(names) > MAX_NAMED:
        return _("Groups without a reliable estimate are left aside")
    return _("Left aside, with no reliable estimate: {names}", names=joined(names))
