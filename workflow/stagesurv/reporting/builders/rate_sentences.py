"""Put the claims about incidence, mortality and prevalence into words."""

import math
from collections.abc import Mapping, Sequence

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.columns import IMPUTED
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.measures import INCIDENCE
from stagesurv.messages import N_
from stagesurv.reporting import rate_findings as claims
from stagesurv.reporting.builders.sentences import SentenceWriter
from stagesurv.reporting.claim_types import Claim, Direction, Statement
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import Rate, rate_standard_title
from stagesurv.reporting.text import (
    caption,
    join_with_colon,
    joined,
    number,
    percent,
    span,
    with_en_dash,
)
from stagesurv.reporting.wording import SEXES
from stagesurv.subgroups import ALL_PATIENTS

# A smaller mean count is shown with a decimal.
MIN_WHOLE_MEAN = 10
# For women and for men, the sentence on the commonest cancers, and that on the causes of death.
COMMONEST = {
    FEMALE: (
        N_("The commonest cancers in women, with their cases a year, were {sites}"),
        N_("The commonest causes of cancer death in women, with their deaths a year, were {sites}"),
    ),
    MALE: (
        N_("The commonest cancers in men, with their cases a year, were {sites}"),
        N_("The commonest causes of cancer death in men, with their deaths a year, were {sites}"),
    ),
}
COMMONEST_OF_ALL = (
    N_("The commonest cancers, with their cases a year, were {sites}"),
    N_("The commonest causes of cancer death, with their deaths a year, were {sites}"),
)
OF_THE_STAGED = N_("The share is among the tumours with a recorded stage")


def rate_paragraph(
    statements: Sequence[Claim],
    analysis: PublishedResults,
    site_names: Mapping[str, str] | None = None,
) -> str:
    """Return some claims as a paragraph. `site_names` has the title of each site that they name."""
    return _RateSentenceWriter(analysis, site_names or {}).paragraph(statements)


def yearly_count_text(rate: Rate) -> str:
    """Return the mean number of cases or deaths in a year."""
    return number(rate.yearly_count, 1 if rate.yearly_count < MIN_WHOLE_MEAN else 0)


def limits_of_ranking(unranked_names: Sequence[str], is_of_chosen_sites: bool) -> str:
    """Return the sentences on what a ranking of sites leaves out, or "" if it is complete."""
    return caption(
        _("Only the sites in this report are ranked") if is_of_chosen_sites else "",
        _("Not ranked: {sites}", sites=joined(unranked_names)) if unranked_names else "",
    )


class _RateSentenceWriter(SentenceWriter):
    """Words the claims of one paragraph. A change in a share is worded as one in survival is."""

    def sentence(self, statement: Statement) -> str:
        """Return one claim as a sentence."""
        match statement:
            case claims.RateLevel():
                return self._rate_level(statement)
            case claims.RateTrend():
                return self._rate_trend(statement)
            case claims.NoRateTrend(is_suggested=True):
                change = percent(number(100 * math.expm1(statement.value), 1, signed=True))
                return _(
                    "Over {years}, the rate changed by an estimated {change} a year, but that is "
                    "not yet beyond doubt by this report's stricter test (99.8% limits)",
                    years=span(*statement.years),
                    change=self.quoter.starred(change, statement.verdict),
                )
            case claims.NoRateTrend():
                # This is rounded up, so that "up to" stays true.
                largest = math.ceil(1000 * math.expm1(statement.largest_missed)) / 10
                return _(
                    "No trend was found over {years}, but one of up to {change} a year could have "
                    "been missed",
                    years=span(*statement.years),
                    change=self.quoter.starred(percent(number(largest, 1)), statement.verdict),
                )
            case claims.EarlyShares():
                is_imputed = statement.method.missing_data == IMPUTED
                return caption(
                    self._early_shares(statement), "" if is_imputed else _(OF_THE_STAGED)
                )
            case claims.SurvivalRoseWithIncidence():
                then, now = map(with_en_dash, statement.parts[0].periods)
                text = _(
                    "From {then} to {now}, survival and incidence both rose, and no fall in "
                    "mortality was found",
                    then=then,
                    now=now,
                )
                reading = _("Earlier diagnosis can do that, even if no life is made longer")
                return f"{self.quoter.starred(text, statement.verdict)}. {reading}"
            case claims.Commonest():
                return self._commonest(statement)
            case claims.LimitsOfRanking():
                names = [self.site_names[site] for site in statement.sites]
                return limits_of_ranking(names, statement.is_of_chosen_sites)
            case claims.PrevalentPersons():
                last_year = statement.rate.years[1]
                return _(
                    "At the end of {year}, {count} persons were alive who had been diagnosed in "
                    "{years}",
                    year=last_year,
                    count=self.quoter.starred(number(statement.value), statement.verdict),
                    years=span(last_year - round(statement.time) + 1, last_year),
                )
        return super().sentence(statement)

    def _rate_level(self, level: claims.RateLevel) -> str:
        if level.measure == INCIDENCE.name:
            template = N_(
                "In {period}, there were {count} new cases a year, or {rate} per 100,000, "
                "{standard}"
            )
        elif level.site == ALL_SITES:
            template = N_(
                "In {period}, there were {count} deaths from cancer a year, or {rate} per 100,000, "
                "{standard}"
            )
        else:
            template = N_(
                "In {period}, there were {count} deaths from this cancer a year, or {rate} per "
                "100,000, {standard}"
            )
        self.quoter.remember(level.rate.notes)
        return _(
            template,
            period=with_en_dash(level.rate.period),
            count=self.quoter.starred(yearly_count_text(level.rate), level.verdict),
            rate=self.quoter.starred(number(level.value, 1), level.verdict),
            standard=rate_standard_title(level.method.standard),
        )

    def _rate_trend(self, trend: claims.RateTrend) -> str:
        if trend.direction is Direction.UP:
            template = N_(
                "Over {years}, the rate rose by {change} a year, which is more than chance explains"
            )
        else:
            template = N_(
                "Over {years}, the rate fell by {change} a year, which is more than chance explains"
            )
        change = percent(number(100 * abs(math.expm1(trend.value)), 1))
        return _(
            template, years=span(*trend.years), change=self.quoter.starred(change, trend.verdict)
        )

    def _early_shares(self, claim: claims.EarlyShares) -> str:
        shares = [self.quoter.value(level.rate) for level in claim.parts]
        periods = [with_en_dash(level.rate.period) for level in claim.parts]
        if len(shares) == 1:
            return _(
                "The share diagnosed at an early stage was {value} in {period}",
                value=shares[0],
                period=periods[0],
            )
        return _(
            "The share diagnosed at an early stage was {before} in {then} and {after} in {now}",
            before=shares[0],
            then=periods[0],
            after=shares[1],
            now=periods[1],
        )

    def _commonest(self, claim: claims.Commonest) -> str:
        sites = joined(
            f"{self.site_names[level.site]} "
            f"({self.quoter.starred(yearly_count_text(level.rate), level.verdict)})"
            for level in claim.parts
        )
        position = 0 if claim.measure == INCIDENCE.name else 1
        group_name = self.analysis.group_name(claim.group)
        for sex, templates in COMMONEST.items():
            if group_name == _(SEXES[sex]):
                return _(templates[position], sites=sites)
        text = _(COMMONEST_OF_ALL[position], sites=sites)
        # The sexes may have other labels, which no sentence can inflect.
        return text if claim.group == ALL_PATIENTS else join_with_colon(group_name, text)
