"""`python -m tests.benchmarks.misreads 1000`: how that many random files fare.

A second number is the first seed. With --why, every trial that is not right is explained.
With --damaged, every file is damaged; without it, none is. With --plan, the analyses of each right
draft are planned too. The counts are printed as the trials go, as a row of the manual's table.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.commands.misreads.trial import OUTCOMES, run_trial

FAILURES = ("silently wrong", "crashed")
MAX_REASON_LENGTH = 80
TRIALS_PER_ROW = 25


def main():
    """Run the trials, print a table of their outcomes, and return whether any failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--why", action="store_true")
    parser.add_argument("--damaged", action="store_true")
    parser.add_argument("--plan", action="store_true")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.trials)
    run = partial(_run_in_new_folder, share_damaged=int(arguments.damaged), plans=arguments.plan)
    _print_row("seeds", "trials", *OUTCOMES)
    trials = []
    with ProcessPoolExecutor(arguments.processes) as pool:
        for trial in pool.map(run, seeds):
            trials.append(trial)
            if trial.outcome in FAILURES or (arguments.why and trial.outcome != "right"):
                print(f"{trial.seed} {trial.outcome} ({trial.choices['damage']}): {trial.why}")
                print(f"    {trial.choices}", flush=True)
            if len(trials) % TRIALS_PER_ROW == 0 or trial.seed == seeds[-1]:
                counts = Counter(done.outcome for done in trials)
                _print_row(
                    f"{seeds[0]} to {trial.seed}", len(trials), *map(counts.__getitem__, OUTCOMES)
                )
    _print_reasons_and_marks(trials)
    return any(trial.outcome in FAILURES for trial in trials)


def _run_in_new_folder(seed, **options):
    with tempfile.TemporaryDirectory() as folder:
        return run_trial(seed, Path(folder), **options)


def _print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _print_reasons_and_marks(trials):
    reasons = Counter((trial.outcome, trial.why) for trial in trials if trial.outcome != "right")
    for (outcome, why), count in reasons.most_common():
        print(f"{count:>6}  {outcome}: {why[:MAX_REASON_LENGTH]}")
    marks = [trial.marks for trial in trials if trial.outcome == "right"]
    on_columns = sum("registry.columns" in " ".join(keys) for keys in marks)
    print(
        f"Of the {len(marks)} right drafts, {sum(map(bool, marks))} have a mark, and {on_columns} "
        f"have one on the choice of a column. They have {sum(map(len, marks))} marks in all:"
    )
    for key, count in Counter(key for keys in marks for key in keys).most_common():
        print(f"{count:>6}  {key}")


if __name__ == "__main__":
    sys.exit(main())
