"""One group of cancer sites, and which rows of a table it has."""

from dataclasses import dataclass
from itertools import compress

import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.cohort.site_codes import has_code
from stagesurv.reading.codes import bare_icd_code


@dataclass(frozen=True)
class Group:
    """One group of sites, with its rows of the cases."""

    name: str
    rows: Mask
    # The name of its age standard.
    standard: str
    codes: tuple[str, ...] = ()
    # "male", "female" or "both".
    sex: str = "both"
    # Whether it has figures by stage.
    staged: bool = True
    # Whether it is a total of all sites. A total has no part in the all-cancer index, and other
    # groups take no imputations from it.
    total: bool = False
    # Whether it has the rest of All sites, which the other groups of the all-cancer index leave.
    is_rest: bool = False
    # For a group of one sex, those of its rows that are of that sex.
    of_its_sex: Mask | None = None
    # For a group of one sex, the levels of the variable `sex` that mean it.
    sex_levels: tuple[str, ...] = ()
    # The values of the site variable that it has by name, and not by a range of codes.
    site_names: tuple[str, ...] = ()
    # Whether a code without a subsite counts as its unspecified subsite, as in the built-in sets.
    bare_as_nine: bool = False
    # Whether it may be a part of the all-cancer index.
    indexed: bool = True

    def has_sites(self, sites: pd.Series) -> Mask:
        """Return which of these sites are the group's, by its codes and names."""
        is_named = sites.isin(self.site_names).to_numpy()
        return is_named | has_code(sites, self.codes, self.bare_as_nine)

    def rows_of_its_sex(self, rows: Mask, sex: pd.Series | None) -> Mask:
        """Return those of a table's rows that are of the group's sex. Without `sex`, return all."""
        if sex is None or self.sex == "both":
            return rows
        return rows & sex.isin(self.sex_levels).to_numpy()

    def needing_subsite(self, codes: list[str]) -> list[str]:
        """Return the codes, such as C18, of which the group has some subsites but not the code."""
        subsites = [f"{bare_icd_code(code)}.{subsite}" for code in codes for subsite in range(10)]
        has_site = self.has_sites(pd.Series([*codes, *subsites], dtype="category"))
        has_bare_code = has_site[: len(codes)]
        has_subsite = has_site[len(codes) :].reshape(len(codes), 10).any(axis=1)
        return list(compress(codes, has_subsite & ~has_bare_code))
