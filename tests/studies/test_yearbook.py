"""The simulated nations' residents, deaths and map, and a small study of incidence by stage."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from stagesurv import paths
from stagesurv.errors import InputError
from stagesurv.settings.config import Simulation
from stagesurv.studies.geography import simulated_map
from stagesurv.studies.populations import MAP, POPULATION, write_simulated
from stagesurv.studies.populations.nation import REGIONS, Nation
from tests.benchmarks import stage_incidence


def test_the_residents_and_deaths_give_realistic_rates_from_the_first_year():
    nation = Nation(first_year=2018)
    complete = nation.simulate(6000, seed=1).complete
    residents, deaths = nation.residents(6000), nation.deaths(complete, seed=1)
    assert 500 < 1e5 * len(complete) / residents.population.sum() < 700
    by_year = deaths.groupby("year").deaths.sum()
    assert list(by_year.index) == list(range(2018, 2023))
    assert by_year.between(0.3 * 1200, 0.5 * 1200).all()
    seen = complete[complete.cause == "Cancer"]
    seen_by_site = seen.groupby("icd10", observed=True).size()
    assert (deaths.groupby("icd10", observed=False).deaths.sum() >= seen_by_site).all()


def test_the_demonstrations_map_is_the_simulated_one_and_its_regions_meet():
    geojson = simulated_map()
    assert json.loads((paths.DEMONSTRATION.parent / MAP).read_text()) == geojson
    assert [feature["properties"]["name"] for feature in geojson["features"]] == list(REGIONS)
    edges = Counter()
    for feature in geojson["features"]:
        [ring] = feature["geometry"]["coordinates"]
        east, north = np.array(ring).T
        assert ring[0] == ring[-1] and east[:-1] @ north[1:] > east[1:] @ north[:-1]
        edges.update(pairwise(map(tuple, ring)))
    # The edges that no neighbour shares must form one coast.
    coast = {start: end for start, end in edges if (end, start) not in edges}
    point = next(iter(coast))
    while point in coast:
        point = coast.pop(point)
    assert not coast


def test_only_a_nation_has_a_population(tmp_path):
    with pytest.raises(InputError, match="small_nation"):
        write_simulated(Simulation(population="registry"), tmp_path, [POPULATION])


@pytest.mark.slow
def test_better_recording_raises_the_recorded_stages_and_not_the_imputed():
    rates, trends, shares = stage_incidence.study([1, 2, 3], sample_size=40_000)
    changes = trends.groupby("missing_data").estimate.mean()
    assert changes["complete_records"] > 4 and abs(changes["imputed"]) < 1
    for rows in (rates, shares):
        imputed = rows[rows.missing_data == "imputed"]
        assert imputed.truth.between(imputed.lower, imputed.upper).mean() > 0.88
