"""`python -m tests.benchmarks.misreads 1000`: how that many random files fare.

A second number is the first seed. With --why, every trial that is not clean is explained.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.commands.misreads.trial import OUTCOMES, run_trial

FAILURES = ("silently wrong", "crashed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--why", action="store_true")
    asked = parser.parse_args()
    trials = []
    for seed in range(asked.first, asked.first + asked.trials):
        with tempfile.TemporaryDirectory() as folder:
            trials.append(trial := run_trial(seed, Path(folder)))
        if trial.outcome in FAILURES or (asked.why and trial.outcome != "clean"):
            print(f"{seed} {trial.outcome} ({trial.choices['damage']}): {trial.why}")
            print(f"    {trial.choices}", flush=True)
    rows = {
        "sound files": [own for own in trials if not own.is_damaged],
        "damaged files": [own for own in trials if own.is_damaged],
        "all": trials,
        "of those, asked": [own for own in trials if own.was_asked],
    }
    print(f"{'':16}", *(f"{name:>14}" for name in OUTCOMES))
    for name, own in rows.items():
        counts = Counter(trial.outcome for trial in own)
        print(f"{name:16}", *(f"{counts[outcome]:>14}" for outcome in OUTCOMES))
    return any(own.outcome in FAILURES for own in trials)


if __name__ == "__main__":
    sys.exit(main())
