"""Where the workflow's own files are, in a checkout or in a wheel, and how a user's are named."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# A wheel carries the workflow's files within the package, laid out as in a checkout.
ROOT = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
# The config that runs when the user gives none.
DEMONSTRATION = ROOT / "config" / "config.yaml"
RESOURCES = ROOT / "resources"
RULES = ROOT / "workflow" / "rules"
SCRIPTS = ROOT / "workflow" / "scripts"
PROFILES = ROOT / "workflow" / "profiles"


def path_from(folder: Path, file: Path) -> str:
    """Return a file's path from a folder, with forward slashes on every system."""
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        return file.absolute().as_posix()
