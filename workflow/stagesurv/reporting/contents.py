"""The order of the report. All the chapters about one site stand together, in both documents."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from stagesurv.measures import NET_SURVIVAL
from stagesurv.reporting.chapter import APPENDIX_PARTS, PAGES, Chapter
from stagesurv.reporting.document import Block, Cell, Links, Section
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.registry_text.sites import site_of
from stagesurv.reporting.text import join_with_commas

# An entry with one of these names and no title is simply called "Over time".
NAMES_OF_TRENDS = ("trend", "trends")


@dataclass
class SiteChapter:
    """One entry's chapter about one site, with the analyses that it was written from."""

    # One analysis, or one for each period.
    analyses: list[PublishedResults]
    # The blocks for the site's pages, and those for each part of its appendix.
    parts: Chapter

    @property
    def last(self) -> PublishedResults:
        """The analysis of the last period."""
        return self.analyses[-1]

    @property
    def has_periods(self) -> bool:
        """Whether the chapter has an analysis for each of several periods."""
        return len(self.analyses) > 1

    @property
    def name(self) -> str:
        """The name of the chapter's analyses without their period, for use in anchors."""
        return self.last.name.removesuffix(f"_{self.last.metadata.period}")

    @property
    def title(self) -> str:
        """The heading that the chapter has among a site's other chapters."""
        last = self.last
        if not self.has_periods:
            return join_with_commas(last.entry_title, last.period_title)
        if last.metadata.entry in NAMES_OF_TRENDS and not last.settings.title:
            return _("Over time")
        return _("{subject}, over time", subject=last.entry_title)


@dataclass
class ReportSite:
    """A site with all its chapters.

    An entry that is not about one site stands alone, and is laid out as if it were a site.
    """

    # The variable and the level that define the site. Both are "" for an entry that stands alone.
    variable: str
    level: str
    chapters: list[SiteChapter]

    @property
    def analyses(self) -> list[PublishedResults]:
        """The analyses of all its chapters."""
        return [analysis for chapter in self.chapters for analysis in chapter.analyses]

    @property
    def representative(self) -> PublishedResults:
        """The analysis that stands for the site in the summary.

        The site's results in a multi-site entry are preferred. Next comes an analysis of net
        survival, and then any with a primary method, which means that it has estimates by time
        since diagnosis.
        """
        multi_site_analyses = [analysis for analysis in self.analyses if analysis.is_multi_site]
        analyses_with_times = [
            chapter.last for chapter in self.chapters if chapter.last.primary_method
        ]
        net_survival_analyses = [
            analysis
            for analysis in analyses_with_times
            if analysis.primary_method and analysis.primary_method.measure == NET_SURVIVAL.name
        ]
        return (
            multi_site_analyses or net_survival_analyses or analyses_with_times or self.analyses
        )[0]

    @property
    def title(self) -> str:
        """The name of the site, or the title of an entry that stands alone."""
        first = self.chapters[0]
        return first.last.site_name(self.variable, self.level) if self.variable else first.title

    def link_cell(self) -> Cell:
        """Return a cell with the site's title, which links to its pages."""
        return Cell(self.title, link=self._pages_anchor)

    def pages(self) -> Section:
        """Return the site's section of the report."""
        blocks = self._blocks_of(PAGES)
        if any(chapter.parts.get(part) for chapter in self.chapters for part in APPENDIX_PARTS):
            blocks.append(Links({self._appendix_anchor: _("Appendix")}))
        return self._section(self._pages_anchor, blocks)

    def appendix(self) -> Section | None:
        """Return the site's section of the appendix, or None if there is nothing to put in it."""
        sections = []
        for part, title in APPENDIX_PARTS.items():
            if blocks := self._blocks_of(part):
                sections.append(Section(title, f"{part}-of-{self.chapters[0].name}", blocks))
        if not sections:
            return None
        link_back = Links({self._pages_anchor: "Results"})
        return self._section(self._appendix_anchor, [link_back, *sections])

    @property
    def _pages_anchor(self) -> str:
        return f"site-{self.chapters[0].name}"

    @property
    def _appendix_anchor(self) -> str:
        return f"appendix-{self.chapters[0].name}"

    def _section(self, anchor: str, blocks: list[Block]) -> Section:
        """Return a section that holds all of this site, and so becomes one web page."""
        names = list(dict.fromkeys(analysis.analysis_name for analysis in self.analyses))
        return Section(self.title, anchor, blocks, is_site=True, analyses=names, site=self.level)

    def _blocks_of(self, part: str) -> list[Block]:
        """Return one part of all the chapters, each under its chapter's heading.

        `part` is PAGES or a key of APPENDIX_PARTS. The first chapter needs no heading if it is the
        only chapter, or if it is that of a multi-site entry.
        """
        blocks: list[Block] = []
        for position, chapter in enumerate(self.chapters):
            chapter_blocks = chapter.parts.get(part, [])
            if position == 0 and (len(self.chapters) == 1 or chapter.last.is_multi_site):
                blocks += chapter_blocks
            elif chapter_blocks:
                blocks.append(Section(chapter.title, f"{part}-in-{chapter.name}", chapter_blocks))
        return blocks


def report_sites(
    analyses: Sequence[PublishedResults], chapters: Sequence[Chapter] | None = None
) -> list[ReportSite]:
    """Return the sites in the config's order, each with its chapters.

    An entry is one item of the config's `analyses`, or its `annual_report`. A chapter is what one
    entry says about one site. A site's chapter from a multi-site entry comes first, and its
    chapters over several periods come last.

    Args:
        analyses: The single analyses and the sites of multi-site entries.
        chapters: One chapter for each run of consecutive analyses that have the same entry and
            the same level of `for_each.variable`, which is usually a site. Without them, the sites
            have their analyses but no pages.
    """
    # The variables whose levels count as sites.
    site_variables = {analysis.settings.for_each_variable or "site" for analysis in analyses}
    multi_site_variables = {
        analysis.settings.for_each_variable for analysis in analyses if analysis.is_multi_site
    }
    groups = groupby(analyses, lambda analysis: (analysis.metadata.entry, analysis.metadata.level))
    runs = [list(run) for _entry_and_level, run in groups]
    sites: dict[tuple[str, str], ReportSite] = {}
    for run, parts in zip(runs, chapters or [{}] * len(runs), strict=True):
        chapter = SiteChapter(run, parts)
        variable, level = site_of(chapter.last.settings, chapter.last.metadata, site_variables)
        # A multi-site entry's group of codes and a site of the same name are one site.
        key_variable = "site" if variable in multi_site_variables else variable
        # An entry that is not about one site is kept apart by its name.
        key = (key_variable, level if variable else chapter.name)
        sites.setdefault(key, ReportSite(variable, level, [])).chapters.append(chapter)
    for site in sites.values():
        site.chapters.sort(
            key=lambda chapter: (not chapter.last.is_multi_site, chapter.has_periods)
        )
    return list(sites.values())
