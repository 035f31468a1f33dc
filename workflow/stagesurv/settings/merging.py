"""Several config files and single keys as one config, the way that Snakemake merges them."""

from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from stagesurv.settings.yaml_text import read_yaml


def merged(earlier: Any, later: Any) -> Any:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    return earlier | {key: merged(earlier.get(key), own) for key, own in later.items()}


def read_merged(files: Iterable[Path]) -> Any:
    return reduce(merged, map(read_yaml, files), {})


def with_own_spelling(value: Any, written: Any) -> Any:
    """Snakemake reads `no` as False and `01` as 1. Give such values back as they were written."""
    if isinstance(value, dict):
        own = written if isinstance(written, dict) else {}
        keys = {key: next((k for k in own if _is_read_as(k, key)), key) for key in value}
        return {keys[key]: with_own_spelling(value[key], own.get(keys[key])) for key in value}
    if isinstance(value, list) and isinstance(written, list) and len(value) == len(written):
        return list(map(with_own_spelling, value, written))
    return written if isinstance(written, str) and _is_read_as(written, value) else value


def _is_read_as(text: str, value: Any) -> bool:
    if isinstance(value, str):
        return text == value
    with suppress(yaml.YAMLError, ValueError):
        read = yaml.safe_load(text)
        return type(read) is type(value) and read == value
    return False
