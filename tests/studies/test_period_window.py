import numpy as np

from tests.studies.period_window import replicate, truth


def test_imputation_under_a_window_finds_the_truth_of_a_large_population():
    """Without the shrunk terms, regional stage is over a point too low at one year."""
    found = {method: own[0] for method, own in replicate(0, size=400_000, m=3).items()}
    np.testing.assert_allclose(found["before removal"], truth(), atol=0.005)
    np.testing.assert_allclose(found["imputed"], found["before removal"], atol=0.006)
    assert (found["complete records"] - truth()).min() > 0.025
