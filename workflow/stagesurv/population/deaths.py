"""Read the deaths by cause, so that each death from a tumour is counted once.

The rows gain `code`, which is the cause in the cases' terms: ICD-10 codes, or a site's name.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from stagesurv.cohort.site_codes import comparable_name
from stagesurv.errors import InputError, listed
from stagesurv.life_tables.grid import list_years
from stagesurv.life_tables.labels import code_and_label, spelling_key
from stagesurv.life_tables.rows import TableSource
from stagesurv.messages import population as messages
from stagesurv.population.ages import join_into_common_groups, open_last_group, settle_ages
from stagesurv.population.cases import RegistryCases
from stagesurv.population.causes import TUMOURS, code_of, subsites_of
from stagesurv.population.cells import MAX_ROUNDING, CountFile, read_count_file, summed
from stagesurv.population.checks import check_deaths
from stagesurv.reading.codes import match_level
from stagesurv.reading.spelling import DASHES
from stagesurv.settings.population import SITE, MortalitySettings

# Most deaths from cancer are at high ages, so a file must have rows for this age or older.
MIN_OLDEST_AGE = 85
# There is a warning if the causes that match no site have more than this share of the deaths.
MAX_SHARE_NOT_UNDERSTOOD = 0.01


def read_deaths(
    settings: MortalitySettings, source: TableSource, cases: RegistryCases, population: pd.DataFrame
) -> tuple[pd.DataFrame, CountFile]:
    """Return the deaths as `YearbookCounts` has them, and their file with the findings."""
    if other_variables := [name for name in settings.by if name not in population]:
        raise InputError(
            f"mortality.by: the population is not by {listed(other_variables)}. Add it to "
            "population.by, or move it to mortality.sum_over."
        )
    if cases.site not in cases.variables:
        raise InputError(
            f"mortality: needs the cases' sites, but {cases.site!r} is no variable with levels. "
            "Check annual_report.site."
        )
    file = read_count_file(settings, source, "deaths", cases)
    # A year for which the office has no figures yet counts as not in the file.
    file.rows = file.rows[file.rows.groupby("year")["value"].transform("count") > 0]
    file.mark_left_out(~file.rows["year"].isin(population["year"]), messages.OF_OTHER_YEARS())
    settle_ages(file)
    _settle_oldest_age(file)
    _mark_other_causes(file, cases)
    _fill_in_cells_without_number(file, settings)
    _take_parts_from_totals(file)
    if not cases.has_coded_sites:
        _name_sites(file, cases)
    file.drop_left_out("deaths")
    if file.rows.empty:
        raise InputError(
            f"{file.place}: has no deaths from the cases' sites in {cases.years[0]} to "
            f"{cases.years[-1]}. Check the years, mortality.columns and mortality.recode.site."
        )

    _check_years(file, population)
    limits = join_into_common_groups(file, np.unique(population[["age_from", "age_to"]]))
    deaths = summed(file, cases, "deaths", ["code"])
    check_deaths(file, deaths, population, cases)
    # These rows make sure that the table shows every group of ages.
    empty_groups = deaths.iloc[[0] * (len(limits) - 1)].assign(
        age_from=limits[:-1], age_to=limits[1:], deaths=0.0
    )
    empty_groups = empty_groups[~empty_groups["age_from"].isin(deaths["age_from"])]
    return pd.concat([deaths, empty_groups], ignore_index=True), file


def _settle_oldest_age(file: CountFile) -> None:
    """Take a bare last age as an open group, and refuse a file whose ages stop early."""
    # A year may lack the rows without deaths, so only the whole file shows its last group.
    oldest_age = file.rows["age_from"].max()
    last_start = pd.Series(oldest_age, file.rows.index)
    open_last_group(file, last_start, holds_older_people=oldest_age >= MIN_OLDEST_AGE)
    if file.rows["age_to"].max() <= MIN_OLDEST_AGE:
        file.refuse(
            file.rows["age_from"] == oldest_age,
            "is the oldest age in the file. Give every age in years, and write the last as an "
            "open group, such as 85+.",
        )


def _mark_other_causes(file: CountFile, cases: RegistryCases) -> None:
    """Give the rows their `code`, and mark those whose cause is no tumour or is not understood.

    A cause with ICD-10 codes gets them in one spelling. If the cases' sites are names, any other
    cause keeps its label for now.
    """
    recode = file.settings.recode.get(SITE, {}) if cases.has_coded_sites else {}
    recoded = {spelling_key(label): code for code, labels in recode.items() for label in labels}
    code_by_cause, other_causes, unknown_causes = {}, [], []
    for cause in file.rows["cause"].unique():
        keys = [spelling_key(part) for part in code_and_label(cause)]
        subsites = subsites_of(next((recoded[key] for key in keys if key in recoded), cause))
        site = _site_named(cause, file, cases)
        if not subsites <= TUMOURS:
            other_causes.append(cause)
        elif not subsites and not site:
            unknown_causes.append(cause)
        is_coded = subsites and subsites <= TUMOURS and not site
        code_by_cause[cause] = code_of(subsites) if is_coded else cause
    file.rows = file.rows.assign(code=file.rows["cause"].map(code_by_cause))
    if other_causes:
        reason = messages.OF_OTHER_CAUSES(labels=listed(other_causes))
        file.mark_left_out(file.rows["cause"].isin(other_causes), reason)
    _mark_unknown_causes(file, "cause", unknown_causes)


def _mark_unknown_causes(file: CountFile, column: str, labels: list[str]) -> None:
    """Mark the rows with these labels in a column, and warn if they hold many of the deaths.

    A label with at least as many deaths as all the known causes is their total, such as "All
    causes", and gets no warning.
    """
    rows = file.rows
    is_unknown = rows[column].isin(labels)
    is_counted = rows["left_out"].isna()
    known_deaths = rows.loc[is_counted & ~is_unknown, "value"].sum()
    sums = rows[is_counted & is_unknown].groupby(column)["value"].sum()
    parts = sums[sums < (1 - MAX_ROUNDING) * known_deaths]
    if parts.sum() > MAX_SHARE_NOT_UNDERSTOOD * known_deaths:
        file.warn(messages.CAUSES_NOT_UNDERSTOOD(), f"They are {listed(parts.index)}.")
    if labels:
        file.mark_left_out(is_unknown, messages.OF_UNKNOWN_CAUSES(labels=listed(labels)))


def _site_named(cause: str, file: CountFile, cases: RegistryCases) -> str | None:
    """Return the level of the cases' named sites that a cause means, or None.

    `mortality.recode.site` is tried first, and then each level's name and other spellings.
    """
    assert cases.site
    if cases.has_coded_sites:
        return None
    spellings_by_site = cases.coding(cases.site).levels
    keys = {spelling_key(part) for part in code_and_label(cause)}
    for site, labels in file.settings.recode.get(SITE, {}).items():
        if keys & {spelling_key(label) for label in labels if not subsites_of(str(label))}:
            return match_level(list(spellings_by_site), site, "mortality.recode.site")
    for site, spellings in spellings_by_site.items():
        is_same_name = comparable_name(site) and comparable_name(site) == comparable_name(cause)
        names = [name for name in (site, *spellings) if not subsites_of(name)]
        if is_same_name or keys & set(map(spelling_key, names)):
            return site
    return None


def _name_sites(file: CountFile, cases: RegistryCases) -> None:
    """Replace each `code` with the level of the cases' named sites that it means.

    A site's ICD-10 codes are those in `mortality.recode.site`, or else any in its name.
    """
    assert cases.site
    levels = list(cases.tumours[cases.site].cat.categories)
    subsites_by_site = {level: subsites_of(level) for level in levels} | {
        match_level(levels, site, "mortality.recode.site"): subsites_of(", ".join(map(str, codes)))
        for site, codes in file.settings.recode.get(SITE, {}).items()
    }
    site_by_code = {}
    for code in file.rows.loc[file.rows["left_out"].isna(), "code"].unique():
        subsites = subsites_of(code)
        sites = (site for site, codes in subsites_by_site.items() if subsites and subsites <= codes)
        site_by_code[code] = _site_named(code, file, cases) or next(sites, None)
    if site_by_code and not any(site_by_code.values()):
        raise InputError(
            f"mortality: its causes are {listed(site_by_code)}, but the cases' sites are "
            f"{listed(levels)}. Say which is which with mortality.recode, as in {{site: "
            f"{{{levels[0]}: [C18]}}}}."
        )
    _mark_unknown_causes(file, "code", [code for code, site in site_by_code.items() if not site])
    file.rows = file.rows.assign(code=file.rows["code"].map(site_by_code))


def _fill_in_cells_without_number(file: CountFile, settings: MortalitySettings) -> None:
    """Give each cell without a number its deaths, or stop if nothing says how many they are.

    The column `is_assumed` then marks the suppressed cells.
    """
    rows = file.rows
    values = rows["value"]
    has_no_number = values.isna() & rows["left_out"].isna()
    # An office that hides small counts prints no ones, and one that prints zeros means something
    # else by a dash.
    if (values == 1).any() and not (values == 0).any():
        means_none = has_no_number & rows["text"].isin(["", *DASHES])
        if means_none.any():
            file.notes.append(messages.BLANKS_MEAN_NO_DEATHS())
        has_no_number &= ~means_none
    signs = listed(rows.loc[has_no_number, "text"].unique())
    if settings.suppressed is None:
        file.refuse(
            has_no_number,
            f"has {signs} in place of a number of deaths. If the office has suppressed small "
            "counts, set mortality.suppressed to the deaths to count for each, such as 2.",
        )
    elif has_no_number.any():
        values = values.mask(has_no_number, settings.suppressed)
        message = messages.SUPPRESSED_DEATHS_ASSUMED(count=settings.suppressed)
        file.warn(message, f"{has_no_number.sum():,} cells have {signs}.")
    file.rows = rows.assign(value=values.fillna(0), is_assumed=has_no_number)


def _take_parts_from_totals(file: CountFile) -> None:
    """Where a range stands beside causes within it, leave it only the codes and deaths beyond them.

    So C00-C97 beside some sites becomes the other sites. A code with fewer deaths than the causes
    within it is no total: C18 beside C18.7 is the colon without a subsite, and is kept whole.
    """
    rows = file.rows
    cell_columns = [name for name in rows if name.startswith("level of ")]
    cell_columns += ["age_from", "age_to"]
    is_tumour = rows["code"].map(lambda code: frozenset() < subsites_of(code) <= TUMOURS)
    # The rows that will be left out are reduced too, so that their count has no death twice.
    reason = pd.factorize(rows["left_out"])[0]
    cell = rows.assign(reason=reason).groupby([*cell_columns, "reason"], dropna=False).ngroup()
    years = []
    totals: list[str] = []
    for _, year_rows in rows.assign(cell=cell)[is_tumour].groupby("year"):
        reduced_rows, totals_of_year = _without_overlaps(year_rows)
        years.append(reduced_rows)
        totals += totals_of_year
    file.rows = pd.concat([*years, rows[~is_tumour]], ignore_index=True)
    if totals:
        file.notes.append(messages.CAUSE_TOTALS_REDUCED(causes=listed(dict.fromkeys(totals))))


def _without_overlaps(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return one year's rows with each total reduced to its rest, and the codes of those totals.

    The rows of one `cell` have the same age, sex and region.
    """
    # The narrowest come first, so that the causes within a range no longer overlap.
    codes = sorted(set(rows["code"]), key=lambda code: (len(subsites_of(code)), code))
    wide_codes = [code for code in codes if len(subsites_of(code)) > 1]
    _refuse_crossing_causes(rows, wide_codes)
    rest_by_total = {}
    for code in wide_codes:
        parts = [part for part in codes if subsites_of(part) < subsites_of(code)]
        if not parts:
            continue
        is_wide = rows["code"] == code
        wide_rows, part_rows = rows[is_wide], rows[rows["code"].isin(parts)]
        if _is_total_of(wide_rows, part_rows):
            rows = pd.concat([rows[~is_wide], _deaths_beyond(wide_rows, part_rows)])
            rest = subsites_of(code).difference(*map(subsites_of, parts))
            # Deaths beyond parts that fill the whole range have no finer code than the range.
            rest_by_total[code] = code_of(rest) or code
    new_codes = rows["code"].map(lambda code: rest_by_total.get(code, code))
    return rows.assign(code=new_codes), list(rest_by_total)


def _is_total_of(wide_rows: pd.DataFrame, part_rows: pd.DataFrame) -> bool:
    """Return whether a cause has at least the deaths of its parts, in the cells with numbers."""
    parts = _deaths_by_cell(part_rows[~part_rows["is_assumed"]])
    excess = parts.sub(_deaths_by_cell(wide_rows), fill_value=0).clip(lower=0)
    suppressed_cells = wide_rows.loc[wide_rows["is_assumed"], "cell"].unique()
    return bool(excess.drop(suppressed_cells).sum() <= MAX_ROUNDING * parts.sum())


def _deaths_beyond(total_rows: pd.DataFrame, part_rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each cell in which a total has more deaths than its parts, with those."""
    beyond = _deaths_by_cell(total_rows).sub(_deaths_by_cell(part_rows), fill_value=0)
    rows = total_rows.drop_duplicates("cell")
    rows = rows.assign(value=rows["cell"].map(beyond))
    return rows[rows["value"] > 0]


def _deaths_by_cell(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("cell")["value"].sum()


def _refuse_crossing_causes(rows: pd.DataFrame, wide_codes: list[str]) -> None:
    """Raise an InputError if two of one year's causes share codes, and neither is within the other.

    `wide_codes` are those of more than one subsite, from the narrowest to the widest. Two labels
    for the very same range are refused too.
    """
    causes_by_code = rows.drop_duplicates("cause").groupby("code")["cause"].agg(list)
    clashes = [causes_by_code[code] for code in wide_codes if len(causes_by_code[code]) > 1]
    for narrow, wide in combinations(wide_codes, 2):
        if frozenset() < subsites_of(narrow) & subsites_of(wide) < subsites_of(narrow):
            clashes.append([causes_by_code[narrow][0], causes_by_code[wide][0]])
    if clashes:
        raise InputError(
            f"{rows['file'].iloc[0]}: the causes {listed(clashes[0])} share some codes, so deaths "
            "would count twice. Remove one, or list the causes to read under mortality.select."
        )


def _check_years(file: CountFile, population: pd.DataFrame) -> None:
    """Note the years of the rates that have no deaths, and warn of those in the middle."""
    years = set(file.rows["year"])
    lacking = sorted(set(population["year"]) - years)
    if lacking:
        file.notes.append(messages.DEATHS_COVER_FEWER_YEARS(years=list_years(lacking)))
    if gaps := [year for year in lacking if min(years) < year < max(years)]:
        file.warn(messages.DEATHS_LACK_YEARS(years=list_years(gaps)))
