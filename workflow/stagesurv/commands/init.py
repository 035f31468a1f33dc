"""`stagesurv init`: write a folder with a commented config to start from."""

import shlex
from pathlib import Path

from stagesurv.commands.drafting.config import draft_config
from stagesurv.commands.drafting.lines import MarkedLine, as_yaml
from stagesurv.commands.terminal import wrapped_lines
from stagesurv.errors import InputError
from stagesurv.studies.demonstration import DEMONSTRATION_FILES, write_demonstration


def init(
    directory: Path,
    cases: list[Path] | None,
    life_table: list[Path] | None,
    population: list[Path] | None = None,
    mortality: list[Path] | None = None,
) -> int:
    """Write config.yaml in the directory, say what to do next, and return the exit status.

    With case files and a life table, the config is drafted from them. Without, it is the
    demonstration's, and simulated files are written beside it. No file is overwritten.
    """
    if bool(cases) != bool(life_table):
        raise InputError("--from and --life-table go together. Give both, or neither.")
    if population and not cases:
        raise InputError("--population needs --from and --life-table. Give them too.")
    if mortality and not population:
        raise InputError("--mortality needs --population. Give it too.")
    config = directory / "config.yaml"
    new_files = [config]
    if not cases:
        new_files += [directory / name for name in DEMONSTRATION_FILES]
    for path in new_files:
        if path.exists():
            raise InputError(f"{path} already exists. Choose another folder, or move it away.")

    if cases and life_table:
        draft = draft_config(cases, life_table, directory, population or (), mortality or ())
        directory.mkdir(parents=True, exist_ok=True)
        config.write_text(as_yaml(draft), encoding="utf-8")
        advice = [*_lines_to_settle(draft), "Read it. Then:"]
    else:
        write_demonstration(config)
        advice = ["All the data are simulated. Next:"]
    print(f"Wrote {', '.join(map(str, new_files))}.", *advice, sep="\n")
    for command in ("check", "run"):
        print(f"  stagesurv {command} {shlex.quote(str(config))}")
    return 0


def _lines_to_settle(draft: list[str]) -> list[str]:
    """Return the terminal's list of the draft's lines that are marked CHECK, if there are any."""
    listing = []
    for number, line in enumerate(draft, start=1):
        if isinstance(line, MarkedLine):
            listing += wrapped_lines(f"  line {number}: ", " ".join(line.split()))
    return ["These lines are yours to settle:", *listing] if listing else []
