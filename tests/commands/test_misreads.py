"""No ordinary file is misread in silence. tests/benchmarks/misreads.py runs many more."""

import pytest

from tests.commands.misreads import trial
from tests.commands.misreads.judging import marked_keys
from tests.commands.misreads.trial import run_trial

pytestmark = pytest.mark.slow

SEEDS = range(10)
# Planning takes as long as the rest of a trial. These seeds' files are not damaged.
SEEDS_PLANNED = (2, 4)
# The draft reads this seed's files rightly, and marks none of the lines that are spoilt below.
SEED_OF_PLAIN_FILES = 1


def test_each_file_is_read_rightly_or_the_user_is_told_where(tmp_path):
    trials = [run_trial(seed, tmp_path / str(seed), plans=seed in SEEDS_PLANNED) for seed in SEEDS]
    assert not [result for result in trials if result.outcome in ("silently wrong", "crashed")]
    assert [trials[seed].outcome for seed in SEEDS_PLANNED] == ["right", "right"]
    # Refusing everything, or marking everything, would pass too.
    sound = [result for result in trials if not result.is_damaged]
    right = [result for result in sound if result.outcome == "right"]
    assert len(right) > len(sound) / 2
    with_marked_column = [
        result for result in right if "registry.columns" in " ".join(result.marks)
    ]
    assert len(with_marked_column) < len(right) / 2


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(80283, id="a wrong birth date hides the patient's identifier"),
        pytest.param(80429, id="a date repeats like a patient's identifier"),
        pytest.param(80905, id="a stage passes for whole years of follow-up"),
    ],
)
def test_a_choice_that_fits_by_chance_is_marked(tmp_path, seed):
    assert run_trial(seed, tmp_path, share_damaged=0).outcome in ("right", "asked", "warned")


def test_a_mark_counts_only_for_its_line():
    draft = """registry:
  columns:
    age: V1   # CHECK: V2 would fit too
    status: V3
  variables:
    # CHECK: no stage was found
    # V2: {}
"""
    assert marked_keys(draft) == ("registry.columns.age", "registry.variables.stage")


@pytest.mark.parametrize(
    ("table", "column", "spoil"),
    [
        ("cases", "age", lambda age: age + 0.5),
        ("cases", "dead", lambda dead: dead | (dead.index == dead.argmin())),
        ("life_table", "rate", lambda rate: rate * 1.01),
    ],
)
def test_a_planted_misread_is_found(tmp_path, monkeypatch, table, column, spoil):
    ingest = trial.ingest

    def misreading(*arguments):
        ingested = ingest(*arguments)
        frame = getattr(ingested, table)
        frame[column] = spoil(frame[column])
        return ingested

    monkeypatch.setattr(trial, "ingest", misreading)
    assert run_trial(SEED_OF_PLAIN_FILES, tmp_path, share_damaged=0).outcome == "silently wrong"
