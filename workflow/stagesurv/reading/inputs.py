"""The files that a config names."""

import glob
from collections.abc import Mapping, Sequence
from pathlib import Path

from stagesurv.errors import InputError, Problems, suggest
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry

MOST_FILES = 1000


def input_files(registry: Registry, life_table: LifeTableSettings, base: Path) -> list[Path]:
    """Every file whose bytes the results depend on."""
    problems, files = Problems(), []
    for key, paths in (("registry", registry.path), ("life_table", life_table.path)):
        with problems.collected():
            files += find_files(paths, base, f"{key}.path")
    problems.raise_any()
    return files + [beside for path in files if (beside := dictionary_beside(path))]


def find_files(paths: str | Sequence[str] | Mapping[str, str], base: Path, key: str) -> list[Path]:
    """Paths are relative to the config, and may have wildcards. Each file counts once."""
    given = (
        [paths]
        if isinstance(paths, str)
        else paths.values()
        if isinstance(paths, Mapping)
        else paths
    )
    found: dict[Path, Path] = {}
    for text in given:
        pattern = Path(text if (base / text).exists() else text.replace("\\", "/")).expanduser()
        path = base / pattern
        names = [str(pattern)] if path.exists() else sorted(glob.glob(str(pattern), root_dir=base))  # noqa: PTH207
        files = [base / name for name in names if (base / name).is_file()]
        # A wildcard must not take in SEER*Stat's dictionaries, or the lock files of open workbooks.
        files = [
            f for f in files if f == path or not (f.suffix == ".dic" or f.name.startswith("~$"))
        ]
        if not files:
            near = sorted(own.name for own in path.parent.glob("*") if own.is_file())
            advice = suggest(path.name, near) if near else "A path is relative to the config."
            raise InputError(f"{key}: there is no file {str(path)!r}. {advice}")
        found |= {file.resolve(): file for file in files}
    if len(found) > MOST_FILES:
        raise InputError(f"{key}: names over {MOST_FILES:,} files, the limit. Join some.")
    return list(found.values())


def dictionary_beside(path: Path) -> Path | None:
    """SEER*Stat's description of a text export."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    candidates = (plain.with_suffix(ending) for ending in (".dic", ".DIC"))
    return next((own for own in candidates if own.is_file() and own != path), None)
