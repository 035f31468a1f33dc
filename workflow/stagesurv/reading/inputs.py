"""Finds the files that a config names. The Snakefile imports this, so it must not use pandas."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from stagesurv.errors import InputError, Problems, suggest
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry

MAX_FILES = 1000
PACKED_ENDINGS = (".gz", ".bz2", ".xz")


def input_files(registry: Registry, life_table: LifeTableSettings, base: Path) -> list[Path]:
    """Return every file whose bytes the results depend on. `base` is the config's folder."""
    problems = Problems()
    files = []
    joined_paths = registry.join.path if registry.join else ()
    for key, paths in (
        ("registry.path", registry.path),
        ("registry.join.path", joined_paths),
        ("life_table.path", life_table.path),
    ):
        with problems.collected():
            files += find_files(paths, base, key)
    problems.raise_any()
    dictionaries = [dictionary_beside(path) for path in files]
    return files + [path for path in dictionaries if path]


def find_files(paths: str | Sequence[str] | Mapping[str, str], base: Path, key: str) -> list[Path]:
    """Return the files that the paths under a key of the config name, each file once.

    A path is relative to `base`, the config's folder, and may have wildcards.
    """
    patterns: Iterable[str]
    if isinstance(paths, str):
        patterns = [paths]
    elif isinstance(paths, Mapping):
        patterns = paths.values()
    else:
        patterns = paths
    by_real_path: dict[Path, Path] = {}
    for pattern in patterns:
        by_real_path |= {file.resolve(): file for file in _files_matching(pattern, base, key)}
    if len(by_real_path) > MAX_FILES:
        raise InputError(f"{key}: names over {MAX_FILES:,} files, the limit. Join some.")
    return list(by_real_path.values())


def dictionary_beside(path: Path) -> Path | None:
    """Return the .dic file in which SEER*Stat describes this text export, if there is one."""
    unpacked_path = path.with_suffix("") if path.suffix.lower() in PACKED_ENDINGS else path
    for ending in (".dic", ".DIC"):
        dictionary = unpacked_path.with_suffix(ending)
        if dictionary.is_file() and dictionary != path:
            return dictionary
    return None


def _files_matching(path_in_config: str, base: Path, key: str) -> list[Path]:
    """Return the files that one path of the config names, or stop if there is none.

    The path is relative to `base`, and `key` is its key in the config, for the error.
    """
    if not (base / path_in_config).exists():
        # The config may have been written on Windows.
        path_in_config = path_in_config.replace("\\", "/")
    pattern = Path(path_in_config).expanduser()
    path = base / pattern
    if path.exists():
        candidates = [path]
    else:
        names = sorted(glob.glob(str(pattern), root_dir=base))  # noqa: PTH207
        candidates = [base / name for name in names if not is_companion_file(Path(name))]
    files = [candidate for candidate in candidates if candidate.is_file()]
    if not files:
        neighbours = sorted(file.name for file in path.parent.glob("*") if file.is_file())
        advice = (
            suggest(path.name, neighbours) if neighbours else "A path is relative to the config."
        )
        raise InputError(f"{key}: there is no file {str(path)!r}. {advice}")
    return files


def is_companion_file(path: Path) -> bool:
    """Return whether this is a SEER*Stat dictionary, or the lock file of an open workbook."""
    return path.suffix.lower() == ".dic" or path.name.startswith("~$")
