"""What one run is about: its config, its inputs' checksums, the code, and where results go."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stagesurv.errors import InputError
from stagesurv.pipeline.store import file_digest, json_bytes, key_of, read_json


@dataclass(frozen=True)
class Run:
    config: dict[str, Any]
    config_path: Path
    results: Path
    # "run" for the tables and the report, "validate" for the resampling study.
    target: str
    # Each input file's path, as the config gives it, and its SHA-256.
    inputs: dict[str, str]
    packages: dict[str, str]
    code: dict[str, str]
    # The user's own umask, for the files that are theirs to share.
    umask: int
    # Checksums of the files that only the report reads: the logo and the last edition.
    report_files: dict[str, str]

    @property
    def work(self) -> Path:
        return self.results / "work"

    @property
    def last_run(self) -> Path:
        return self.work / "last_run.json"

    @property
    def base(self) -> Path:
        return self.config_path.parent

    @property
    def private_mode(self) -> int:
        return 0o640 if self.config["execution"]["share_with_group"] else 0o600

    def frozen(self) -> bytes:
        """For the jobs, which must all see the run as it was when it began."""
        paths = {"config_path": str(self.config_path), "results": str(self.results)}
        return json_bytes(asdict(self) | paths)

    @classmethod
    def thaw(cls, path: Path) -> "Run":
        fields = read_json(path)
        return cls(**fields | {name: Path(fields[name]) for name in ("config_path", "results")})


def open_run(config_path: Path, results: Path, target: str = "run") -> Run:
    # A job only thaws its run, and should not pay for importing the checks.
    from stagesurv.configuration.loading import load_config
    from stagesurv.pipeline.versions import code_versions, package_versions

    config_path = config_path.absolute()
    config = load_config(config_path, needs_validation=target == "validate")
    packages = package_versions()
    umask = os.umask(0o077)
    os.umask(umask)
    return Run(
        config=config,
        config_path=config_path,
        results=results.resolve(),
        target=target,
        inputs=input_digests(config, config_path.parent),
        packages=packages,
        code=code_versions(packages),
        umask=umask,
        report_files=_report_files(config, config_path.parent, results.resolve()),
    )


def input_digests(config: dict[str, Any], base: Path) -> dict[str, str]:
    from stagesurv.configuration.inputs import input_files

    if "simulate" in config:
        return {}
    files = input_files(config["registry"], config["life_table"], base)
    return {os.path.relpath(path, base): _readable_digest(path, "the config") for path in files}


def _readable_digest(path: Path, key: str) -> str:
    try:
        return file_digest(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check its permissions, and {key}."
        ) from None


def _report_files(config: dict[str, Any], base: Path, results: Path) -> dict[str, str]:
    report, digests = config["report"], {}
    if "logo" in report:
        digests["logo"] = _readable_digest(base / report["logo"], "report.logo")
    if "compare_with" in report:
        previous = (base / report["compare_with"]).resolve()
        if previous == results:
            raise InputError(
                f"report.compare_with: {report['compare_with']!r} is this run's own results "
                "folder. Give the last edition's folder, and run with another --results."
            )
        files = [previous / "edition.json", *sorted(previous.glob("tables/*.csv"))]
        digests["compare_with"] = key_of(
            [_readable_digest(f, "report.compare_with") for f in files]
        )
    return digests
