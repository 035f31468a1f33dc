"""The order of the report: every analysis of a site together, and its checks in the appendix."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from stagesurv.reporting.chapter import APPENDIX, Chapter
from stagesurv.reporting.document import Block, Links, Section
from stagesurv.reporting.language import _
from stagesurv.reporting.published import Published


@dataclass
class Unit:
    """One entry's analyses of one site: one, or one for each period of a trend."""

    periods: list[Published]
    chapter: Chapter

    @property
    def last(self) -> Published:
        return self.periods[-1]

    @property
    def is_trend(self) -> bool:
        return len(self.periods) > 1

    @property
    def stem(self) -> str:
        return self.last.name.removesuffix(f"_{self.last.facts['period']}")

    @property
    def title(self) -> str:
        if not self.is_trend:
            return ", ".join(filter(None, [self.last.entry_title, self.last.period_title]))
        own = self.last.entry_title
        if self.last.facts["entry"] in ("trend", "trends") and not self.last.settings.title:
            return _("Over time")
        return _("{subject}, over time", subject=own)


@dataclass
class Site:
    """`variable` is empty for an entry that is not of one site, which then stands alone."""

    variable: str
    level: str
    units: list[Unit]

    @property
    def analyses(self) -> list[Published]:
        return [own for unit in self.units for own in unit.periods]

    @property
    def first(self) -> Published:
        """What stands for the site in the summary."""
        leads = [unit.last for unit in self.units if unit.last.lead]
        net = [own for own in leads if own.lead and own.lead.measure == "net_survival"]
        return ([own for own in self.analyses if own.gathered] or net or leads or self.analyses)[0]

    @property
    def anchor(self) -> str:
        return f"site-{self.units[0].stem}"

    @property
    def title(self) -> str:
        first = self.units[0]
        return first.last.level_name(self.variable, self.level) if self.variable else first.title

    def pages(self) -> Section:
        blocks = self._joined("results")
        if any(unit.chapter.get(part) for unit in self.units for part in APPENDIX):
            blocks.append(Links({f"appendix-{self.units[0].stem}": _("Appendix")}))
        return self._section(self.anchor, blocks)

    def appendix(self) -> Section | None:
        stem = self.units[0].stem
        parts: list[Block] = [
            Section(title, f"{part}-of-{stem}", blocks)
            for part, (title, _make) in APPENDIX.items()
            if (blocks := self._joined(part))
        ]
        back = Links({self.anchor: "Results"})
        return self._section(f"appendix-{stem}", [back, *parts]) if parts else None

    def _section(self, anchor: str, blocks: list[Block]) -> Section:
        names = list(dict.fromkeys(own.analysis_name for own in self.analyses))
        return Section(self.title, anchor, blocks, is_site=True, analyses=names, site=self.level)

    def _joined(self, part: str) -> list[Block]:
        """Under a heading for each unit, unless it is the only one or lays out the site itself."""
        first, *others = self.units
        is_bare = not others or first.last.gathered
        return list(first.chapter.get(part, ()) if is_bare else ()) + [
            Section(unit.title, f"{part}-in-{unit.stem}", blocks)
            for unit in (others if is_bare else self.units)
            if (blocks := unit.chapter.get(part))
        ]


def sites_of(analyses: Sequence[Published], chapters: Sequence[Chapter]) -> list[Site]:
    """In the config's order, with a site's trends after its other analyses."""
    runs = groupby(analyses, lambda own: (own.facts["entry"], own.facts["level"]))
    periods = [list(own) for _key, own in runs]
    units = [Unit(own, chapter) for own, chapter in zip(periods, chapters, strict=True)]
    variables = {own.settings.each_variable or "site" for own in analyses}
    grouped = {own.settings.each_variable for own in analyses if own.gathered}
    sites: dict[tuple[str, str], Site] = {}
    for unit in units:
        variable, level = _site_of(unit.last, variables)
        # A group of codes and a site of the same name are one site.
        key = ("site" if variable in grouped else variable, level if variable else unit.stem)
        sites.setdefault(key, Site(variable, level, [])).units.append(unit)
    for site in sites.values():
        site.units.sort(key=lambda unit: (not unit.last.gathered, unit.is_trend))
    return list(sites.values())


def _site_of(analysis: Published, variables: set[str]) -> tuple[str, str]:
    if analysis.facts["level"] is not None:
        return analysis.settings.each_variable or "", analysis.facts["level"]
    for variable, chosen in analysis.settings.select.items():
        levels = chosen if isinstance(chosen, tuple | list) else [chosen]
        if variable in variables and len(levels) == 1 and isinstance(levels[0], str | int):
            return variable, str(levels[0])
    return "", ""
