"""`python -m tests.benchmarks.misreads 1000`: how that many random files fare.

A second number is the first seed. With --why, every trial that is not right is explained.
With --damaged, every file is damaged; without it, none is.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.commands.misreads.trial import OUTCOMES, run_trial

FAILURES = ("silently wrong", "crashed")
MAX_REASON_LENGTH = 80


def main():
    """Run the trials, print a table of their outcomes, and return whether any failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--why", action="store_true")
    parser.add_argument("--damaged", action="store_true")
    arguments = parser.parse_args()
    trials = []
    for seed in range(arguments.first, arguments.first + arguments.trials):
        with tempfile.TemporaryDirectory() as folder:
            trial = run_trial(seed, Path(folder), share_damaged=1 if arguments.damaged else 0)
        trials.append(trial)
        if trial.outcome in FAILURES or (arguments.why and trial.outcome != "right"):
            print(f"{seed} {trial.outcome} ({trial.choices['damage']}): {trial.why}")
            print(f"    {trial.choices}", flush=True)
    counts = Counter(trial.outcome for trial in trials)
    decidable = Counter(trial.outcome for trial in trials if trial.is_decidable)
    print(f"{'':16}{'all':>6}{'decidable':>11}")
    for outcome in OUTCOMES:
        print(f"{outcome:16}{counts[outcome]:>6}{decidable[outcome]:>11}")
    reasons = Counter((trial.outcome, trial.why) for trial in trials if trial.outcome != "right")
    for (outcome, why), count in reasons.most_common():
        print(f"{count:>6}  {outcome}: {why[:MAX_REASON_LENGTH]}")
    right = [trial for trial in trials if trial.outcome == "right"]
    print(f"Of the right drafts, {sum(bool(trial.marks) for trial in right)} have marks:")
    for key, count in Counter(key for trial in right for key in trial.marks).most_common():
        print(f"{count:>6}  {key}")
    return any(trial.outcome in FAILURES for trial in trials)


if __name__ == "__main__":
    sys.exit(main())
