"""What the report was made from. Files are named without the folders that they were in."""

import copy
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import yaml

from stagesurv.reporting.document import Block, Listing, Paragraph, Table, text_row
from stagesurv.reporting.text import plain

Edition = Mapping[str, Any]
PATH_KEYS = {
    "registry": ["path"],
    "life_table": ["path"],
    "report": ["logo", "compare_with", "catalogue"],
}


def provenance(edition: Edition) -> list[Block]:
    config = public_config(edition["config"])
    text = (
        f"Random draws come from the seed {config['seed']}. The same inputs, config and versions "
        "give the same numbers. The file provenance.json holds all that follows."
    )
    blocks: list[Block] = [Paragraph(text)]
    if inputs := [text_row(plain(name), digest) for name, digest in public_inputs(edition).items()]:
        blocks.append(Table("Input files", ["File", "SHA-256 checksum"], inputs))
    versions = ", ".join(f"{name} {version}" for name, version in edition["packages"].items())
    listing = yaml.dump(
        config, Dumper=_Unabridged, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    title = "The config, with its defaults filled in"
    return [*blocks, Paragraph(f"Software: {versions}."), Listing(title, listing)]


def provenance_record(edition: Edition) -> dict[str, Any]:
    return {
        "seed": edition["config"]["seed"],
        "inputs": public_inputs(edition),
        "packages": edition["packages"],
        "config": public_config(edition["config"]),
    }


def public_config(config: Mapping[str, Any]) -> dict[str, Any]:
    own = copy.deepcopy(dict(config))
    for section, keys in PATH_KEYS.items():
        for key in own[section].keys() & keys:
            own[section][key] = _without_folders(own[section][key])
    return own


def public_inputs(edition: Edition) -> dict[str, str]:
    inputs: dict[str, str] = {}
    for position, (path, digest) in enumerate(edition["inputs"].items(), start=1):
        name = _without_folders(path)
        inputs[f"{name} ({position})" if name in inputs else name] = digest
    return inputs


def _without_folders(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_folders(path) for key, path in value.items()}
    if isinstance(value, list):
        return [_without_folders(item) for item in value]
    # This kind of path knows both separators.
    return PureWindowsPath(value).name


class _Unabridged(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True
