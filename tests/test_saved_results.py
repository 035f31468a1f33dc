"""The CSV files of the results are those that pandas would write, and are read back exactly."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.saved_results import NUMBER_FORMAT, AnalysisResults

AWKWARD_TABLE = pd.DataFrame(
    {
        'level, or "group"': ["01", "NA", "", 'a "b", c', "two\nlines", " é "],
        "estimate": [0.1234567891, np.nan, np.inf, -1e-300, 1e22, 3.0],
        "n": [1, 2, 3, 4, 5, -6],
        "holds": [True, False] * 3,
    }
)


@pytest.mark.parametrize(
    "table",
    [AWKWARD_TABLE, AWKWARD_TABLE[:0], AWKWARD_TABLE[["estimate"]]],
    ids=["awkward", "no rows", "one column"],
)
def test_a_table_is_written_as_by_pandas_and_read_back_unchanged(table, tmp_path):
    AnalysisResults("colon", {}, {}, {"estimates": table}).save(tmp_path)
    expected_text = table.to_csv(index=False, lineterminator="\n", float_format=NUMBER_FORMAT)
    assert (tmp_path / "colon.csv").read_bytes().decode() == expected_text
    loaded_table = AnalysisResults.load(tmp_path, "colon").tables["estimates"]
    pd.testing.assert_frame_equal(loaded_table, table, check_exact=True)
