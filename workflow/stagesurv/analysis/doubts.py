"""What an analysis's patients show about its results before anything is estimated."""

import pandas as pd

from stagesurv.errors import Doubt
from stagesurv.settings.analyses import AnalysisSettings


def analysis_doubts(
    settings: AnalysisSettings, diagnosed: pd.DataFrame, in_window: pd.DataFrame, where: str
) -> list[Doubt]:
    return []
