"""Where the splines of log time have their knots. The outer ones are the first and last death."""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.estimation.estimators.flexible_parametric.options import ModelOptions
from stagesurv.splines import centile_knots

# The default baseline has this many df, and one more from each of these numbers of deaths.
LEAST_DF, MORE_DF_FROM = 5, (3_000, 30_000)
# How far the default knots follow the deaths, not the clock.
PULL_OF_DEATHS = 0.25
DEATHS_BETWEEN_KNOTS = 30


def baseline_df(options: ModelOptions, deaths: int) -> int:
    return options.baseline_df or LEAST_DF + sum(deaths >= least for least in MORE_DF_FROM)


def baseline_knots(log_time: Floats, options: ModelOptions, most_df: int) -> Floats:
    df = baseline_df(options, len(log_time))
    if options.knots and df <= most_df:
        ends = log_time.min(), log_time.max()
        return np.unique([*ends, *np.clip(np.log(options.knots), *ends)])
    return time_knots(log_time, options, min(df, most_df))


def time_knots(log_time: Floats, options: ModelOptions, df: int) -> Floats:
    return (centile_knots if options.baseline_df else spread_knots)(log_time, df)


def spread_knots(log_time: Floats, df: int) -> Floats:
    """df + 1 of the deaths' log times, spread over all the follow-up; fewer where they tie.

    Centiles crowd into the first years of a lethal cancer and leave its tail stiff. These knots are
    evenly spaced on a blend of the deaths' ranks and log(1 + years).
    """
    log_time, last = np.sort(log_time), len(log_time) - 1
    clock = np.log1p(np.exp(log_time))
    blend = PULL_OF_DEATHS * np.linspace(0, 1, last + 1) + (1 - PULL_OF_DEATHS) * clock / clock[-1]
    ranks = np.searchsorted(blend, np.linspace(blend[0], 1, df + 1))
    ranks[-1], apart = last, min(DEATHS_BETWEEN_KNOTS, last // max(df, 1))
    room = apart * np.arange(df + 1)
    ranks = np.minimum(np.maximum.accumulate(ranks - room), last - room[-1]) + room
    return np.unique(log_time[ranks])
