"""The sweep's figures, from its judged cells."""

import numpy as np
import pandas as pd

FAR_OFF = 4
MANY_PATIENTS = 200


def passed(cells):
    return cells[cells["verdict"] == "passed"]


def coverage(cells):
    """Of the uncautioned intervals, with its Monte Carlo error: a registry's cells go together."""
    each = passed(cells).groupby("seed")["covered"].agg(["sum", "size"])
    if each.empty:
        return np.nan, np.nan
    share = each["sum"].sum() / each["size"].sum()
    return share, np.linalg.norm(each["sum"] - share * each["size"]) / each["size"].sum()


def far_off(cells):
    return (passed(cells)["errors_off"].abs() > FAR_OFF).mean()


def share_of(verdict, cells):
    """Of the 1- and 5-year estimates from many patients."""
    own = cells[
        (cells["time"] <= 5) & (cells["n"] >= MANY_PATIENTS) & (cells["verdict"] != "empty")
    ]
    return (own["verdict"] == verdict).mean()


def empty_standardised(cells):
    return (cells.loc[cells["standard"] != "none", "verdict"] == "empty").mean()


def figures(cells):
    share, error = coverage(cells)
    return {
        "cells": len(cells),
        "passed": len(passed(cells)),
        "cover %": 100 * share,
        "±": 100 * error,
        "mean z": passed(cells)["errors_off"].clip(-FAR_OFF, FAR_OFF).mean(),
        f">{FAR_OFF} se ‰": 1000 * far_off(cells),
        "cautioned %": 100 * share_of("caution", cells),
        "withheld %": 100 * share_of("withheld", cells),
        "empty std %": 100 * empty_standardised(cells),
    }


def figures_by(cells, *keys):
    rows = {" ".join(map(str, key)): figures(own) for key, own in cells.groupby(list(keys))}
    return pd.DataFrame.from_dict(rows, orient="index")


def worst(cells, count=15):
    """The uncautioned cell that is furthest off in each registry."""
    own = passed(cells).sort_values("errors_off", key=abs, ascending=False).drop_duplicates("seed")
    about = ["seed", "kinds", "design", "estimator", "measure", "standard", "sex", "stage", "time"]
    return own[[*about, "n", "at_risk", "estimate", "truth", "se", "errors_off"]].head(count)
