"""The demonstration as files that a user can look at and edit: what `stagesurv init` writes."""

import re
from pathlib import Path

from stagesurv import paths
from stagesurv.settings.config import load_config
from stagesurv.studies.populations import SIMULATED_FILES, write_simulated

# The comment and the keys that make the demonstration's config simulate its files.
SIMULATE_BLOCK = re.compile(r"(?:^#.*\n)*^simulate:.*\n(?:^ .*\n)*\n?", re.MULTILINE)
TEXT_FOLDER = "text"
# All that is written beside the config.
DEMONSTRATION_FILES = (*SIMULATED_FILES, TEXT_FOLDER)


def write_demonstration(config: Path) -> None:
    """Write the demonstration's simulated files and its text, and a config that reads them."""
    config.parent.mkdir(parents=True, exist_ok=True)
    simulation = load_config(paths.DEMONSTRATION).simulate
    assert simulation
    write_simulated(simulation, config.parent, SIMULATED_FILES)
    # Only the contents are copied, since an installed package's files may be read-only.
    for source in (paths.DEMONSTRATION.parent / TEXT_FOLDER).rglob("*.md"):
        target = config.parent / source.relative_to(paths.DEMONSTRATION.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    # The files now exist, so the config loses its key `simulate`.
    text = SIMULATE_BLOCK.sub("", paths.DEMONSTRATION.read_text(encoding="utf-8"))
    config.write_text(text, encoding="utf-8")
