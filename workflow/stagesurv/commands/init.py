"""`stagesurv init`: a folder with a commented config to start from."""

import re
import shlex
from pathlib import Path

from stagesurv import paths
from stagesurv.commands.drafting import draft_config
from stagesurv.commands.terminal import wrapped
from stagesurv.errors import InputError
from stagesurv.settings.config import load_config
from stagesurv.studies.populations import write_simulated

# The comment and the keys that make the demonstration simulate its own files.
SIMULATE_BLOCK = re.compile(r"(?:^#.*\n)*^simulate:.*\n(?:^ .*\n)*\n?", re.MULTILINE)


def init(directory: Path, cases: list[Path] | None, life_table: list[Path] | None) -> int:
    if bool(cases) != bool(life_table):
        raise InputError("--from and --life-table go together. Give both, or neither.")
    config = directory / "config.yaml"
    written = [config] if cases else [config, directory / "cases.csv", directory / "life_table.csv"]
    for path in written:
        if path.exists():
            raise InputError(f"{path} already exists. Choose another folder, or move it away.")
    if cases and life_table:
        text = draft_config(cases, life_table, directory)
        directory.mkdir(parents=True, exist_ok=True)
        advice = "\n".join([*_to_settle(text), "Read it. Then:"])
    else:
        text = SIMULATE_BLOCK.sub("", paths.DEMONSTRATION.read_text(encoding="utf-8"))
        directory.mkdir(parents=True, exist_ok=True)
        simulation = load_config(paths.DEMONSTRATION).simulate
        assert simulation
        write_simulated(simulation, directory)
        advice = "The case file and the life table are simulated. Next:"
    config.write_text(text, encoding="utf-8")
    print(f"Wrote {', '.join(map(str, written))}.\n{advice}")
    for command in ("check", "run"):
        print(f"  stagesurv {command} {shlex.quote(str(config))}")
    return 0


def _to_settle(draft: str) -> list[str]:
    marked = [
        line
        for number, text in enumerate(draft.splitlines(), start=1)
        if "# CHECK" in text
        for line in wrapped(f"  line {number}: ", " ".join(text.split()))
    ]
    return ["These lines are yours to settle:", *marked] * bool(marked)
