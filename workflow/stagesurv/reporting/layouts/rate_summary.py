"""The opening of a yearbook: the totals, the commonest cancers and causes of death, prevalence."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import pandas as pd

from stagesurv.cohort.site_codes import is_mix_of_sites
from stagesurv.measures import INCIDENCE, MORTALITY, Measure
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_cells import (
    YEARLY_COUNTS,
    count_cell,
    describe_rates,
    rate_cell,
    yearly_count_cell,
    yearly_counts_note,
)
from stagesurv.reporting.builders.rate_sentences import limits_of_ranking, rate_paragraph
from stagesurv.reporting.claim_types import Claim
from stagesurv.reporting.document import Block, Bullets, Cell, Figure, Footnote, Row, Section, Table
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.style import BLUE, WINE, Look
from stagesurv.reporting.language import _
from stagesurv.reporting.rate_findings import (
    Commonest,
    has_only_chosen_sites,
    opening_findings,
    ranked_sites,
    sexes_of,
    unranked_sites,
)
from stagesurv.reporting.site_rates import SiteRates
from stagesurv.reporting.text import (
    caption,
    join_with_colon,
    join_with_commas,
    join_with_semicolons,
    with_en_dash,
)
from stagesurv.results import RATES
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

MAX_SITES_DRAWN = 10
# A panel has half the page's width, and needs this share of that for the names of the sites.
SHARE_FOR_NAMES = 0.47
MEASURE_LOOKS = {INCIDENCE: Look(BLUE), MORTALITY: Look(WINE, marker="s")}


class RatesSummary:
    """The parts of the opening that are about an entry's incidence, mortality and prevalence."""

    def __init__(self, sites: Sequence[SiteRates], anchors: dict[str, str]) -> None:
        """`anchors` has the anchor of each site's pages, by the site."""
        self.sites = sites
        self.anchors = anchors
        self.entry = sites[0].analysis
        self.measures = list(
            dict.fromkeys(measure for rates in sites for measure in rates.measures)
        )
        self.groups = sexes_of(sites) or [ALL_PATIENTS]

    def around(self, survival_blocks: list[Block], gallery: Gallery) -> list[Block]:
        """Return the whole summary. With a population, the rates come before the survival."""
        name = self.entry.name
        paragraphs = [self._in_words(claims) for claims in opening_findings(self.sites)]
        sentences: list[Block] = [Bullets(paragraphs)] if paragraphs else []
        if not self.measures:
            blocks = [*sentences, *self._prevalence_table()]
            sections = [Section(_("Prevalence"), f"prevalence-{name}", blocks)] if blocks else []
            return [*survival_blocks, *sections]
        blocks = [*sentences, *self._figure(gallery), self._table(), *self._prevalence_table()]
        if survival_blocks:
            blocks.append(Section(_("Survival"), f"survival-{name}", survival_blocks))
        return blocks

    def _in_words(self, claims: Sequence[Claim]) -> str:
        """Return a paragraph. One about a single site, or all sites, begins with that name."""
        site_names = {rates.site: rates.title for rates in self.sites}
        text = rate_paragraph(claims, self.entry, site_names)
        if isinstance(claims[0], Commonest):
            return text
        return join_with_colon(site_names[claims[0].site], text)

    def _name_cell(self, rates: SiteRates) -> Cell:
        return Cell(rates.title, link=self.anchors.get(rates.site, ""))

    def _periods_remark(self) -> str:
        """Return the period of the cases, and that of the deaths."""
        return join_with_semicolons(
            join_with_commas(_(measure.title), with_en_dash(self._period(measure)))
            for measure in self.measures
        )

    def _period(self, measure: Measure) -> str:
        """Return the latest period. A site whose registration has stopped has an earlier one."""
        return max(rates.last_periods[measure] for rates in self.sites)

    def _figure(self, gallery: Gallery) -> list[Figure]:
        """Return the figure of the commonest sites, with a panel for each sex."""
        charts = {}
        for group in self.groups:
            if chart := self._ranking_chart(group):
                charts[self.entry.group_name(group)] = chart
        if not charts:
            return []
        # The sexes get the same scale.
        largest_count = max(chart.data["value"].max() for chart in charts.values())
        for chart in charts.values():
            chart.include = [0, largest_count]
        title = _("The commonest cancers")
        remarks = [self._periods_remark()]
        if MORTALITY in self.measures:
            title = _("The commonest cancers and causes of cancer death")
            remarks.append(_("The sites are those with the most cases or the most deaths"))
        unranked_names = [rates.title for rates in unranked_sites(self.sites, INCIDENCE)]
        limits = limits_of_ranking(unranked_names, has_only_chosen_sites(self.sites))
        return gallery.add_panels(charts, f"commonest-{self.entry.name}", title, *remarks, limits)

    def _ranking_chart(self, group: Subgroup) -> Dots | None:
        """Return one sex's cases and deaths a year, or None if it has fewer than two sites."""
        rankings = {measure: ranked_sites(self.sites, measure, group) for measure in self.measures}
        # The sites are taken in turn from the top of the cases and from the top of the deaths.
        by_rank = chain.from_iterable(zip_longest(*rankings.values()))
        commonest = list(dict.fromkeys(ranked[0].site for ranked in by_rank if ranked))
        commonest = commonest[:MAX_SITES_DRAWN]
        if len(commonest) < 2:
            return None
        points = [
            (_(YEARLY_COUNTS[measure]), rates.title, rate.yearly_count, rate.notes)
            for measure, ranking in rankings.items()
            for rates, rate in ranking
            if rates.site in commonest
        ]
        return Dots(
            data=pd.DataFrame(points, columns=["series", "x", "value", "note"]),
            looks={_(YEARLY_COUNTS[measure]): MEASURE_LOOKS[measure] for measure in self.measures},
            x_label=_("Site"),
            value_label=_("Number a year"),
            decimals=0,
            share_for_names=SHARE_FOR_NAMES,
        )

    def _table(self) -> Table:
        """Return the counts and the rates of all sites, and of each site that overlaps no other."""
        by_count = [rates for rates, _rate in ranked_sites(self.sites, INCIDENCE, ALL_PATIENTS)]
        totals = [rates for rates in self.sites if rates.is_all_sites]
        others = [rates for rates in self.sites if rates.is_ranked and rates not in by_count]
        others.sort(key=lambda rates: is_mix_of_sites(rates.site))
        listed_sites = [*totals, *by_count, *others] or list(self.sites)

        columns = [(group, measure) for group in self.groups for measure in self.measures]
        rows = []
        for rates in listed_sites:
            cells = [self._name_cell(rates)]
            for group, measure in columns:
                rate = rates.get(RATES, measure, group)
                # The intervals would not fit, and are on the sites' pages.
                pair = [yearly_count_cell(rate), replace(rate_cell(rate), interval=[])]
                if rate and rate.has_value and rate.period != self._period(measure):
                    for cell in pair:
                        cell.footnotes.append(Footnote(caption(with_en_dash(rate.period))))
                cells += pair
            rows.append(Row(cells, strong=rates.is_all_sites))

        first_rates = [rates.get(RATES, self.measures[0]) for rates in self.sites]
        headings, upper_headings = [_("Site")], [""]
        for group, measure in columns:
            headings += [_(YEARLY_COUNTS[measure]), _("Rate")]
            upper_headings += [self.entry.group_name(group)] * 2
        return Table(
            _("Cases and deaths by site") if MORTALITY in self.measures else _("Cases by site"),
            headings,
            rows,
            caption(
                self._periods_remark(),
                describe_rates(first_rates, self.entry.rules),
                _("The sites do not overlap. Their pages have the intervals"),
                yearly_counts_note(self.entry.rules),
            ),
            over=upper_headings,
        )

    def _prevalence_table(self) -> list[Table]:
        """Return the persons alive for each site, with the most first."""
        sites = [rates for rates in self.sites if rates.prevalence_times]
        if not sites:
            return []
        longest = max(sites, key=lambda rates: len(rates.prevalence_times))
        times = longest.prevalence_times
        rows = []
        for rates in sites:
            cells = [count_cell(rates.prevalence(time)) for time in times]
            rows.append(Row([self._name_cell(rates), *cells], strong=rates.is_all_sites))
        rows.sort(key=lambda row: (not row.strong, -(row.cells[-1].value or 0)))
        caption_text = caption(
            _("All ages"),
            _("A person counts once, whether cured or not"),
            _("Groups of sites may overlap"),
            self.entry.rules.counts_note,
        )
        return [
            Table(
                _("Persons alive at the end of {year}", year=longest.prevalence_year),
                [_("Site"), *map(longest.years_of_diagnosis, times)],
                rows,
                caption_text,
                over=["", *[_("Years of diagnosis")] * len(times)],
            )
        ]
