"""Groups of cancer sites, built in or from the config, and which rows of the cases each has."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.site_codes import (
    ICD10_CATEGORY,
    by_comparable_name,
    comparable_name,
    group_sets,
    has_code,
    icd10_from_icdo3,
    is_icd10,
    is_not_malignant,
    is_other_skin,
)
from stagesurv.cohort.site_group import Group
from stagesurv.cohort.site_warnings import code_warnings, name_warnings
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.errors import InputError, listed, suggest
from stagesurv.life_tables.labels import FEMALE, MALE, sex_of
from stagesurv.messages import Finding
from stagesurv.messages import cohort as messages
from stagesurv.reading.codes import bare_icd_code, is_icd_code_or_range, match_level, natural_order
from stagesurv.settings.analyses import ForEach
from stagesurv.settings.multi_site import SiteGroup

ALL_SITES = "All sites"
OTHER_SITES = "Other sites"
SEXES = {"male": MALE, "female": FEMALE}
# In the all-cancer index, a group is replaced by the smaller groups within it if they hold this
# share of its patients.
NEARLY_ALL = 0.9
# A group for one sex gets a warning if its patients of the other sex exceed both this share and
# this count.
MAX_OTHER_SEX_SHARE, MAX_OTHER_SEX_COUNT = 0.2, 2
# A group gets a warning if the rows that it loses for lack of a subsite (C18 for C18.7) are more
# than this share of its patients.
MAX_WITHOUT_SUBSITE = 0.1

# The sites in which only malignant tumours are counted. The urinary tract and the nervous system
# are not among them, since registries often count other behaviours there.
MALIGNANT_ONLY_SITES = ("C00-C43", "C45-C64", "C69", "C73-C74", "C76-C80")


class SiteGroups:
    """The site groups that an entry's `for_each` asks for. They are in `groups`.

    `eligible` marks the rows of `cases` that the entry may analyse, and a group without such a row
    is left out. `place` is where the keys of `for_each` stand in the config, for messages.
    """

    def __init__(
        self,
        cases: pd.DataFrame,
        summary: IngestionSummary,
        for_each: ForEach,
        eligible: Mask,
        place: str,
    ) -> None:
        self.cases = cases
        self.summary = summary
        self.for_each = for_each
        self.eligible = eligible
        self.place = place
        self.warnings: list[Finding] = []

        built_in_set = group_sets()["nordcan" if for_each.site_groups == "nordcan" else "icd10"]
        self.definitions = built_in_set["groups"]
        self.usual_standard = built_in_set["standard"]
        # Without a built-in set, its `definitions` and `usual_standard` are those of "icd10".
        self.uses_built_in_set = for_each.site_groups not in (None, "none")
        self.has_icd_codes = is_icd10(cases[for_each.variable])
        self.sites = cases[for_each.variable]
        # With a variable of morphology, the site codes are taken as ICD-O-3 topography.
        if self.has_icd_codes and for_each.morphology:
            self.sites = icd10_from_icdo3(self.sites, cases[for_each.morphology])
        self.site_levels: list[str] = list(self.sites.cat.categories)

        group_by_name = {group.name: group for group in self._built_in_groups()}
        self.built_in_names = set(group_by_name)
        # `own_groups` are the user's groups. One with a built-in group's name changes that group.
        for name, settings in (for_each.own_groups or {}).items():
            group_by_name[name] = self._user_group(name, settings, group_by_name.get(name))
        self.in_all_sites = (
            group_by_name[ALL_SITES].rows if ALL_SITES in group_by_name else eligible
        )
        self.in_any_group = np.zeros(len(eligible), dtype=bool)
        for group in group_by_name.values():
            self.in_any_group |= group.rows
        group_by_name = {
            name: self._with_rows_of_its_sex(group) for name, group in group_by_name.items()
        }
        # The rest is found among all the groups, so that `levels` does not change its patients.
        self.groups = self._with_patients(group_by_name.values())
        if OTHER_SITES in group_by_name and group_by_name[OTHER_SITES].is_rest:
            group_by_name[OTHER_SITES] = self._with_rest_of_all_sites(group_by_name[OTHER_SITES])
        # These include the groups without an eligible row, which may still have an incidence.
        self.all_groups = self._groups_in_levels(group_by_name)
        self.groups = self._with_patients(self.all_groups)
        self.warnings += self._other_sex_warnings()
        if self.uses_built_in_set:
            self.warnings += self._site_warnings()

    def ungrouped(self) -> dict[str, int]:
        """Count the eligible rows in no group, by site. ICD-10 codes lose their subsite."""
        counts = self.sites[self.eligible & ~self.in_any_group].value_counts()
        by_code: dict[str, int] = {}
        for site, count in counts[counts > 0].items():
            category = ICD10_CATEGORY.match(bare_icd_code(site) if self.has_icd_codes else site)
            code = category[0].upper() if category else site
            by_code[code] = by_code.get(code, 0) + int(count)
        return {code: by_code[code] for code in sorted(by_code, key=natural_order)}

    def members(self, group: Group) -> list[str]:
        """Return the names of the smaller groups that lie within this one, smallest first."""
        is_outside = ~self._patients(group)
        names = []
        # Go from the smallest group upward, and stop at this group.
        for other in reversed(self._largest_first()):
            if other.name == group.name:
                break
            if other.total or other.is_rest:
                continue
            if not (self._patients(other) & is_outside).any():
                names.append(other.name)
        return names

    def for_index(self) -> list[str]:
        """Return the names of the groups that make up the all-cancer index.

        The groups do not overlap, and most patients of each are in All sites. A group is replaced
        by the smaller groups within it if they hold nearly all its patients. The built-in groups
        are chosen first, and the user's only add to them, since a wide group would hide the mix of
        its sites. The rest of All sites comes last.
        """
        groups = [group for group in self._largest_first() if group.indexed]
        groups = [group for group in groups if not (group.total or group.is_rest)]
        rest = [group for group in self.groups if group.is_rest]
        built_in_groups = [group for group in groups if group.name in self.built_in_names]
        user_groups = [group for group in groups if group.name not in self.built_in_names]
        is_in_index = np.zeros(len(self.eligible), dtype=bool)
        chosen_names = []
        for candidates in (built_in_groups, user_groups, rest):
            patients_by_name = {group.name: self._patients(group) for group in candidates}
            for group in candidates:
                patients = patients_by_name[group.name]
                if (
                    self._is_covered_by_smaller_groups(group, patients_by_name)
                    or (patients & is_in_index).any()
                ):
                    continue
                if self.in_all_sites[patients].mean() > 0.5:
                    chosen_names.append(group.name)
                    is_in_index |= patients
        return chosen_names

    def _with_patients(self, groups: Iterable[Group]) -> list[Group]:
        """Return the groups that have an eligible row."""
        return [group for group in groups if (group.rows & self.eligible).any()]

    def _with_rest_of_all_sites(self, rest: Group) -> Group:
        """Give a group the rows of All sites that the other groups of the index do not have.

        These are the codes in no group, and such cancers as those of the breast in men.
        """
        rows = self.in_all_sites.copy()
        indexed_names = self.for_index()
        for group in self.groups:
            if group.name in indexed_names:
                rows &= ~(group.rows if group.of_its_sex is None else group.of_its_sex)
        return self._with_rows_of_its_sex(replace(rest, rows=rows))

    def _is_covered_by_smaller_groups(
        self, group: Group, patients_by_name: Mapping[str, Mask]
    ) -> bool:
        """Return whether smaller groups within a group hold nearly all its patients.

        Only the groups in `patients_by_name` count.
        """
        is_in_member = np.zeros(len(self.eligible), dtype=bool)
        for name in self.members(group):
            if name in patients_by_name:
                is_in_member |= patients_by_name[name]
        return bool(is_in_member.sum() >= NEARLY_ALL * patients_by_name[group.name].sum())

    def _patients(self, group: Group) -> Mask:
        """Return the group's rows that are eligible, and of the sex that it is for."""
        rows = group.rows if group.of_its_sex is None else group.of_its_sex
        return rows & self.eligible

    def _largest_first(self) -> list[Group]:
        """Sort the groups by size. Of two with the same size, the one listed later is narrower."""
        return sorted(self.groups, key=lambda group: -np.count_nonzero(self._patients(group)))

    def _built_in_groups(self) -> Iterator[Group]:
        """Yield the groups that the config need not define.

        Without a built-in set, each level of the site variable is a group, unless the user defines
        groups. With one, the groups are found by ICD code, or else by the names of the sites.
        """
        if not self.uses_built_in_set:
            if not self.for_each.own_groups:
                for site in self.site_levels:
                    yield self._group(site, {}, site_names=(site,))
        elif self.has_icd_codes:
            for name, definition in self.definitions.items():
                codes = tuple(definition.get("codes", ()))
                # The group without codes gets its rows when all the other groups are known.
                yield self._group(
                    name, definition, codes=codes, is_rest=not codes, bare_as_nine=True
                )
        else:
            yield from self._groups_of_named_sites()

    def _groups_of_named_sites(self) -> Iterator[Group]:
        """Yield the groups of a site variable that holds names, and not ICD codes.

        Each name is a group, with the properties of the built-in group of that name if there is
        one. If there are several names, a total comes first, without non-melanoma skin cancer.
        """
        present_sites = set(self.sites[self.eligible].dropna().unique())
        if len(present_sites) > 1 and ALL_SITES not in present_sites:
            sites_in_total = [site for site in self.site_levels if not is_other_skin(site)]
            definition = self.definitions[ALL_SITES]
            yield self._group(ALL_SITES, definition, site_names=tuple(sites_in_total))
        # A site that the registry itself calls Other sites is like any other name.
        definition_by_name = by_comparable_name(
            {name: keys for name, keys in self.definitions.items() if name != OTHER_SITES}
        )
        for site in self.site_levels:
            definition = definition_by_name.get(comparable_name(site), {})
            # Named sites do not overlap, so each is a part of the index.
            yield replace(self._group(site, definition, site_names=(site,)), indexed=True)

    def _group(self, name: str, definition: Mapping[str, Any], **selection: Any) -> Group:
        """Return a group with the properties of a built-in definition, and with its rows.

        `selection` has the fields of a `Group` that say which sites it has.
        """
        keys = ("sex", "staged", "total", "indexed")
        properties = {key: definition[key] for key in keys if key in definition}
        standard = definition.get("standard", self.usual_standard)
        group = Group(name, self.eligible, standard, **properties, **selection)
        return replace(group, rows=group.has_sites(self.sites))

    def _user_group(self, name: str, settings: SiteGroup, built_in_group: Group | None) -> Group:
        """Return a group that the user defines under `own_groups`.

        If a `built_in_group` has the same name, the user's settings change only what they state.
        """
        place = f"{self.place}.own_groups.{name}"
        if built_in_group is None and settings.codes is None:
            known_names = self.definitions if self.has_icd_codes else self.site_levels
            raise InputError(
                f"{place}: needs `codes`, as no group has this name. {suggest(name, known_names)}"
            )
        # A new group always has codes, so these rows are replaced at once.
        group = built_in_group or Group(name, self.eligible, self.usual_standard)
        if settings.codes:
            if group.is_rest:
                # The user's group only shares its name with the built-in one.
                group = Group(name, self.eligible, self.usual_standard)
                self.built_in_names.remove(name)
            group = self._with_codes(group, tuple(map(str, settings.codes)), f"{place}.codes")
        changes = {key: getattr(settings, key) for key in ("sex", "standard", "staged")}
        return replace(group, **{key: value for key, value in changes.items() if value is not None})

    def _with_codes(self, group: Group, codes: tuple[str, ...], place: str) -> Group:
        """Give a group the user's ICD ranges or names, and warn if no row has any of them.

        `place` is the key of the config that lists the codes.
        """
        variable = self.for_each.variable or ""
        aliases = self.summary.aliases.get(variable)
        names = [code for code in codes if not is_icd_code_or_range(code)]
        levels = [match_level(self.site_levels, name, place, aliases) for name in names]
        group = replace(
            group, codes=codes, site_names=tuple(levels), bare_as_nine=False, indexed=True
        )
        rows = group.has_sites(self.sites)
        if not rows.any():
            values = messages.quoted_list(codes)
            message = messages.SITE_GROUP_CODES_ABSENT(column=variable, values=values)
            self.warnings.append(Finding(place, message))
        return replace(group, rows=rows)

    def _groups_in_levels(self, group_by_name: Mapping[str, Group]) -> list[Group]:
        """Return the groups that `for_each.levels` names, in its order, or else all the groups."""
        names = [
            match_level(list(group_by_name), level, f"{self.place}.levels")
            for level in self.for_each.levels or ()
        ]
        return [group_by_name[name] for name in dict.fromkeys(names or group_by_name)]

    def _with_rows_of_its_sex(self, group: Group) -> Group:
        """Return the group with `of_its_sex` filled in.

        If no level of sex is a word for the group's sex, as when the levels are 1 and 2, the bare
        code that is commonest in the group is taken to mean it.
        """
        if group.sex not in SEXES:
            return group
        sex = self.cases["sex"]
        levels = list(sex.cat.categories)
        counts = sex[group.rows & self.eligible].value_counts()
        # `sex_of` gives the sex that a level is a word for, or None.
        levels_of_its_sex = [level for level in levels if sex_of(level, levels) == SEXES[group.sex]]
        bare_codes = [level for level in levels if not sex_of(level, levels)]
        if not levels_of_its_sex and bare_codes:
            levels_of_its_sex = [counts[bare_codes].idxmax()]
        group = replace(group, sex_levels=tuple(levels_of_its_sex))
        return replace(group, of_its_sex=group.rows_of_its_sex(group.rows, sex))

    def _other_sex_warnings(self) -> Iterator[Finding]:
        """Warn of each group for one sex that has many rows of the other sex."""
        for group in self.groups:
            count = np.count_nonzero(group.rows & self.eligible)
            count_of_other_sex = count - np.count_nonzero(self._patients(group))
            if count_of_other_sex > max(MAX_OTHER_SEX_SHARE * count, MAX_OTHER_SEX_COUNT):
                yield Finding(f"{self.place}: {group.name}", messages.SITE_GROUP_HAS_OTHER_SEX())

    def _site_warnings(self) -> Iterator[Finding]:
        """Warn of codes or names that put tumours in the wrong group, or in none."""
        place = f"{self.place}: {self.for_each.variable}"
        sites = self.sites[self.eligible]
        if not self.has_icd_codes:
            user_groups = self.for_each.own_groups or {}
            with_standard = [name for name, settings in user_groups.items() if settings.standard]
            yield from name_warnings(sites, self.definitions, with_standard, place)
            return
        yield from self._subsite_warnings(sites)
        if morphology := self.for_each.morphology:
            must_be_malignant = has_code(self.sites, MALIGNANT_ONLY_SITES) & self.eligible
            if (is_not_malignant(self.cases[morphology]) & must_be_malignant).any():
                yield Finding(f"{self.place}: {morphology}", messages.BENIGN_TUMOURS_COUNTED())
        yield from code_warnings(sites, self.in_any_group[self.eligible], place)

    def _subsite_warnings(self, sites: pd.Series) -> Iterator[Finding]:
        """Warn of each group that loses many rows because their code has no subsite.

        For example, a group of C18.0-C18.5 cannot take the rows that have only C18.
        """
        counts = sites.value_counts()
        bare_codes = [
            code
            for code in counts[counts > 0].index
            if ICD10_CATEGORY.fullmatch(bare_icd_code(code))
        ]
        for group in self.groups:
            codes_needing_subsite = group.needing_subsite(bare_codes)
            if (
                counts[codes_needing_subsite].sum()
                > MAX_WITHOUT_SUBSITE * self._patients(group).sum()
            ):
                message = messages.SITE_GROUP_NEEDS_SUBSITES()
                yield Finding(
                    f"{self.place}: {group.name}",
                    message,
                    f"That is {listed(codes_needing_subsite)}.",
                )
