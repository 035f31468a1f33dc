import pytest

from stagesurv.analysis.plan import AnalysisPlan, WorkUnit
from stagesurv.metadata import Metadata, PatientFlow
from stagesurv.pipeline import resources
from stagesurv.settings.analyses import AnalysisSettings


@pytest.mark.parametrize("asked", [resources.megabytes, resources.minutes])
def test_resources_grow_with_the_data_and_on_retry(asked):
    assert asked(50_000_000, 1) > 2 * asked(100_000, 1)
    assert asked(100_000, 3) == 4 * asked(100_000, 1)


def test_resources_are_those_that_the_manual_gives():
    assert (resources.megabytes(5_000_000, 1), resources.minutes(50_000_000, 1)) == (6800, 20)
    assert (resources.minutes(90_000, 1), resources.minutes(90_000, 1, with_base=False)) == (6, 1)


def test_batches_grow_as_cohorts_shrink():
    def size(patients, effort=1):
        metadata = Metadata(entry="a", horizon=10, flow=PatientFlow(modelled=patients))
        plan = AnalysisPlan(name="a", settings=AnalysisSettings(), metadata=metadata)
        return resources.batch_size(
            WorkUnit(stem="a", cohort_digest="", analyses=[plan], efforts={}), effort
        )

    assert [size(patients) for patients in (1000, 200_000, 5_000_000)] == [50, 30, 10]
    assert size(1_000_000, effort=60) == 1
    assert resources.batches(35, 30) == ["1-30", "31-35"]
