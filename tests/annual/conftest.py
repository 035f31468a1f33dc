import pytest

from stagesurv.studies.populations.nation import Nation


@pytest.fixture(scope="session")
def cases():
    """A simulated nation of five sites, 2008 to 2022."""
    nation = Nation(("Colon", "Rectum", "Melanoma", "Testis", "Breast"), first_year=2008)
    return nation.simulate(6000, seed=5).cases.drop(columns="id")
