"""The order of a table by its content."""

import numpy as np
import pandas as pd

from stagesurv.cohort.ordering import in_canonical_order


def test_rows_are_sorted_by_the_last_column_first_and_keep_their_types():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.random(600),
            "date": np.datetime64("1960-01-01", "s") + rng.choice([0, 1, 70_000], 600) * 86_400,
            "number": rng.choice([-300, 0, 70_000], 600),
            "size": rng.choice([np.nan, -1.5, 0.0, np.inf], 600),
            "stage": pd.Categorical(rng.choice(["I", "II"], 600)),
        }
    )
    expected = table.sort_values(list(table)[::-1], ignore_index=True)
    pd.testing.assert_frame_equal(in_canonical_order(table[list(table)[::-1]]), expected)
