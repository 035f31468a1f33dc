"""What the report was made from. Files are named without the folders that they were in.

`edition` is what edition.json holds.
"""

import copy
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import yaml

from stagesurv.reporting.document import Block, Listing, Paragraph, Table, text_row
from stagesurv.reporting.text import printable

# For each section of the config, its keys that name files.
PATH_KEYS = {
    "registry": ["path"],
    "life_table": ["path"],
    "population": ["path"],
    "mortality": ["path"],
    "report": ["logo", "compare_with", "catalogue"],
}


def provenance_blocks(edition: Mapping[str, Any]) -> list[Block]:
    """Return the appendix's account of the seed, the input files, the software and the config."""
    config = public_config(edition["config"])
    introduction = (
        f"Random draws come from the seed {config['seed']}. The same inputs, config and versions "
        "give the same numbers. The file provenance.json holds all that follows."
    )
    blocks: list[Block] = [Paragraph(introduction)]
    if checksums := public_inputs(edition):
        rows = [text_row(printable(name), checksum) for name, checksum in checksums.items()]
        blocks.append(Table("Input files", ["File", "SHA-256 checksum"], rows))
    versions = ", ".join(f"{name} {version}" for name, version in edition["packages"].items())
    blocks.append(Paragraph(f"Software: {versions}."))
    config_text = yaml.dump(
        config,
        Dumper=_DumperWithoutAliases,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
    )
    blocks.append(Listing("The config, with its defaults filled in", config_text))
    return blocks


def provenance_record(edition: Mapping[str, Any]) -> dict[str, Any]:
    """Return what the report's provenance.json holds."""
    return {
        "seed": edition["config"]["seed"],
        "inputs": public_inputs(edition),
        "packages": edition["packages"],
        "config": public_config(edition["config"]),
    }


def public_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the config in which files are named without their folders."""
    config_copy = copy.deepcopy(dict(config))
    for section, keys in PATH_KEYS.items():
        for key in keys:
            if key in (config_copy.get(section) or ()):
                config_copy[section][key] = _without_folders(config_copy[section][key])
    return config_copy


def public_inputs(edition: Mapping[str, Any]) -> dict[str, str]:
    """Return the checksum of each input file by its name. A repeated name gets a number."""
    checksums: dict[str, str] = {}
    for position, (path, checksum) in enumerate(edition["inputs"].items(), start=1):
        name = _without_folders(path)
        if name in checksums:
            name = f"{name} ({position})"
        checksums[name] = checksum
    return checksums


def _without_folders(paths: Any) -> Any:
    """Return a path, or a list or a dictionary of paths, with only the files' names."""
    if isinstance(paths, dict):
        return {key: _without_folders(path) for key, path in paths.items()}
    if isinstance(paths, list):
        return [_without_folders(path) for path in paths]
    # A Windows path is split at both the slash and the backslash, so it serves on every system.
    return PureWindowsPath(paths).name


class _DumperWithoutAliases(yaml.SafeDumper):
    """Writes a repeated value out each time, where YAML would refer back to the first."""

    def ignore_aliases(self, data: Any) -> bool:
        return True
