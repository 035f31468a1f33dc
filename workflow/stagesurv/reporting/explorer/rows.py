"""The published estimates that the explorer offers, in sets whose rows can be compared."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.columns import EVERYONE
from stagesurv.reporting.exhibits import caption
from stagesurv.reporting.gathered.estimates import APPROACHES
from stagesurv.reporting.language import _
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.sections.survival import versus_of
from stagesurv.reporting.text import clauses
from stagesurv.reporting.wording import MISSING_DATA, estimator_title, standard_title

# The variables' own columns and names in an address must keep clear of these.
RESERVED = ("site", "period", "axis", "analysis", "how", "patients")
BY_SITE = "by_site"


def sets_of(analyses: Sequence[Published]) -> list[list[Published]]:
    """An entry's analyses; or entries of one analysis each that have the same groups and dates."""
    sets: dict[object, list[Published]] = {}
    for own in (own for own in analyses if own.gathered != "site"):
        is_alone = not (own.gathered or own.facts["level"] or own.facts["period"])
        design = tuple(own.by), own.settings.window, own.settings.diagnosis_period
        sets.setdefault(design if is_alone else own.facts["entry"], []).append(own)
    return list(sets.values())


def variables_of(analysis: Published) -> dict[str, str]:
    """Each variable that forms groups, by its column in `rows_of`."""
    keys = ("site", "period", "approach") * bool(analysis.gathered)
    return {f"by_{v}" if v in RESERVED else v: v for v in analysis.by if v not in keys}


def site_of(analysis: Published) -> str:
    return str(analysis.facts["level"] or analysis.facts["entry"])


def rows_of(analyses: Sequence[Published]) -> pd.DataFrame:
    """Of the main scenario, with the imputed estimate wherever there is one."""
    parts = [
        _labelled(own, method, rows)
        for own in analyses
        for method, rows in own.table().items()
        if method in own.methods or (own.gathered and method.scenario == "main")
    ]
    if not parts:
        return pd.DataFrame()
    rows = pd.concat(parts, ignore_index=True)
    keys = [
        "site",
        "period",
        "estimator",
        "measure",
        "standard",
        "time",
        *variables_of(analyses[0]),
    ]
    rows = rows.sort_values("missing_data", key=lambda kind: kind != "imputed", kind="stable")
    rows = rows.drop_duplicates(keys).sort_index()
    # So that sites can be chosen together. Each row's method still names its standard.
    merged = rows.assign(standard=rows["standard"].where(rows["standard"] == "none", BY_SITE))
    differ = len(set(rows["standard"]) - {"none"}) > 1
    return merged if differ and not merged.duplicated(keys).any() else rows


def _labelled(analysis: Published, method: Method, rows: pd.DataFrame) -> pd.DataFrame:
    variables = variables_of(analysis)
    keys = ["estimator", "measure", "standard", "missing_data", "time"]
    own = rows[[*keys, "estimate", "lower", "upper", "note", "support"]].assign(
        **{column: rows.get(name, EVERYONE) for column, name in variables.items()},
        patients=rows["n_diagnosed" if analysis.gathered else "n"],
    )
    versus = versus_of(analysis, method)
    if analysis.gathered:
        how = [
            estimator_title(method.estimator, analysis.settings),
            standard_title(method.standard),
        ]
        how += [_(MISSING_DATA["imputed"])] * (method.missing_data == "imputed")
        texts = {k: caption(clauses([*how, _(text)]), versus) for k, text in APPROACHES.items()}
        said = rows["approach"].map(texts).fillna(caption(clauses(how), versus))
        return own.assign(site=rows["site"], period=rows["period"], how=said)
    period = analysis.facts["period"] or ""
    whom = _(APPROACHES[analysis.approaches[0]]) if period else analysis.scope
    said = caption(analysis.describe(method), versus, whom)
    return own.assign(site=site_of(analysis), period=period, how=said)
