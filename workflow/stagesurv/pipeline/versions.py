"""Which code a result came from."""

import hashlib
from importlib import metadata
from pathlib import Path

from stagesurv import __version__, paths
from stagesurv.pipeline.store import key_of

COMPUTING = ("lifelines", "msgspec", "numpy", "pandas", "pyarrow", "scipy")
READING = ("pyreadstat", "python-calamine")
REPORTING = ("chartkick", "babel", "jinja2", "matplotlib", "python-docx", "typst", "xlsxwriter")


def package_versions() -> dict[str, str]:
    names = ("snakemake", *COMPUTING, *READING, *REPORTING)
    return {"stagesurv": __version__} | {name: metadata.version(name) for name in names}


def code_versions(packages: dict[str, str]) -> dict[str, str]:
    """Digests of the source and its libraries, so that an edited checkout counts as new too."""
    reporting = paths.PACKAGE / "reporting"
    folders = [paths.PACKAGE, paths.SCRIPTS, paths.RULES, paths.RESOURCES]
    computing = [
        _digest(folder, without=(reporting, paths.PACKAGE / "bundle")) for folder in folders
    ]
    numbers = key_of(computing, [packages[name] for name in ("stagesurv", *COMPUTING)])
    return {
        "computing": numbers,
        "reading": key_of(numbers, [packages[name] for name in READING]),
        "reporting": key_of(numbers, _digest(reporting), [packages[name] for name in REPORTING]),
    }


def _digest(folder: Path, without: tuple[Path, ...] = ()) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path not in without and not path.name.startswith((".", "__pycache__")):
            content = _digest(path).encode() if path.is_dir() else path.read_bytes()
            digest.update(path.name.encode() + content)
    return digest.hexdigest()
