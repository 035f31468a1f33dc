"""Which code and which libraries a result came from."""

import hashlib
from importlib import metadata
from pathlib import Path

from stagesurv import __version__, paths
from stagesurv.pipeline.store import key_of

COMPUTING_LIBRARIES = ("lifelines", "msgspec", "numpy", "pandas", "pyarrow", "scipy")
READING_LIBRARIES = ("pyreadstat", "python-calamine")
REPORTING_LIBRARIES = (
    "chartkick",
    "babel",
    "jinja2",
    "markdown-it-py",
    "matplotlib",
    "python-docx",
    "typst",
    "xlsxwriter",
)


def package_versions() -> dict[str, str]:
    """Return the version of stagesurv, and of each library that can affect its results."""
    names = ("snakemake", *COMPUTING_LIBRARIES, *READING_LIBRARIES, *REPORTING_LIBRARIES)
    return {"stagesurv": __version__} | {name: metadata.version(name) for name in names}


def code_versions(packages: dict[str, str]) -> dict[str, str]:
    """Return digests of the code and libraries for "computing", "reading" and "reporting".

    `packages` has the version of each library. The digests cover the source files too, so that an
    edited checkout counts as new. An edit under reporting/ changes only the digest for "reporting",
    and so does not recompute any estimate.
    """

    def versions(*names: str) -> list[str]:
        return [packages[name] for name in names]

    reporting_folder = paths.PACKAGE / "reporting"
    # In a wheel, the scripts, rules and resources lie within the package, in `bundle`. It is left
    # out so that they do not count twice.
    left_out = (reporting_folder, paths.PACKAGE / "bundle")
    folders = [paths.PACKAGE, paths.SCRIPTS, paths.RULES, paths.RESOURCES]
    source_digests = [_folder_digest(folder, left_out) for folder in folders]
    computing_digest = key_of(source_digests, versions("stagesurv", *COMPUTING_LIBRARIES))
    return {
        "computing": computing_digest,
        "reading": key_of(computing_digest, versions(*READING_LIBRARIES)),
        "reporting": key_of(
            computing_digest, _folder_digest(reporting_folder), versions(*REPORTING_LIBRARIES)
        ),
    }


def _folder_digest(folder: Path, left_out: tuple[Path, ...] = ()) -> str:
    """Return a checksum of the names and contents in a folder, without hidden files and caches."""
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path not in left_out and not path.name.startswith((".", "__pycache__")):
            content = _folder_digest(path).encode() if path.is_dir() else path.read_bytes()
            digest.update(path.name.encode() + content)
    return digest.hexdigest()
