"""Imputed values beside the recorded ones, and the chains' traces."""

import pandas as pd

from stagesurv.reporting.document import Figure
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import OTHER_COLOURS, Look, look_of
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import WITHHELD

RECORDED, IMPUTED = "Recorded", "Imputed"
MOST_LEVELS_A_FIGURE, MOST_CHAINS = 16, 20


def distributions(analysis: Published, gallery: Gallery) -> list[Figure]:
    labels, rules, several = analysis.labels, analysis.rules, len(analysis.imputed_variables) > 1
    pages: list[list[pd.DataFrame]] = [[]]
    for variable, own in analysis.diagnostic("distributions").groupby("variable", sort=False):
        if variable not in _shown(analysis):
            continue
        names = [
            f"{labels.title(str(variable))}: " * several + labels.level(str(variable), v)
            for v in own["level"]
        ]
        recorded = pd.DataFrame(
            {"x": names, "series": RECORDED, "value": rules.shares(own["observed"])}
        )
        recorded["note"] = (
            recorded["value"].isna().map({True: f"{WITHHELD}: a small count", False: ""})
        )
        shares = 100 * own[["imputed_share", "imputed_low", "imputed_high"]].to_numpy()
        imputed = pd.DataFrame(shares, columns=["value", "lower", "upper"]).assign(
            x=names, series=IMPUTED, note=""
        )
        if pages[-1] and sum(map(len, pages[-1])) / 2 + len(own) > MOST_LEVELS_A_FIGURE:
            pages.append([])
        pages[-1] += [recorded, imputed]
    figures: list[Figure] = []
    for page, parts in enumerate(filter(None, pages), start=1):
        chart = Dots(
            data=pd.concat(parts, ignore_index=True),
            looks={RECORDED: look_of(0), IMPUTED: look_of(1)},
            x_label="Level",
            value_label="Patients (%)",
            decimals=0,
            include=[0],
        )
        title = f"Recorded and imputed values: {analysis.title}" + " (continued)" * (page > 1)
        remarks = (
            "Bars span the imputations",
            "The two may rightly differ, where patients without a value differ from those with one",
        )
        figures += gallery.add(chart, f"imputed-values-{page}", title, *remarks)
    return figures


def traces(analysis: Published, gallery: Gallery) -> list[Figure]:
    steps = analysis.diagnostic("traces")
    if steps.empty:
        return []
    steps = steps[steps["variable"].isin(_shown(analysis))]
    steps = steps[steps["imputation"] <= MOST_CHAINS]
    figures = []
    for name, values in (("mean", steps["mean"]), ("standard deviation", steps["variance"] ** 0.5)):
        data = pd.DataFrame(
            {
                "panel": steps["variable"].map(analysis.labels.title),
                "series": "Chain " + steps["imputation"].astype(str),
                "x": steps["iteration"].astype(float),
                "value": values,
            }
        )
        chains = enumerate(data["series"].unique())
        chart = Lines(
            data=data,
            looks={
                chain: Look(OTHER_COLOURS[k % len(OTHER_COLOURS)], width=0.5) for k, chain in chains
            },
            x_label="Iteration",
            value_label=f"{name.capitalize()} of the imputed values",
            decimals=3,
            legend=False,
            shared_scale=False,
        )
        remarks = (
            f"One line for each chain, up to {MOST_CHAINS}; levels count as 0, 1, 2 and so on",
            "The lines should mingle, and show no trend",
        )
        title = f"Traces of the {name}: {analysis.title}"
        figures += gallery.add(chart, f"traces-{name.split()[0]}", title, *remarks, most_panels=12)
    return figures


def _shown(analysis: Published) -> list[str]:
    """The shares or mean of a handful of imputed values would tell how many there are."""
    missing = analysis.diagnostic("missing")
    return list(missing["variable"][~analysis.rules.is_small(missing["missing"])])
