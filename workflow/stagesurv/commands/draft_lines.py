"""Lines of YAML for a drafted config."""

import json
from collections.abc import Mapping
from typing import Any

import yaml

from stagesurv.settings.schema import PLACEHOLDER

# Stands where the files do not tell. A config that still has it does not run.
UNKNOWN = PLACEHOLDER


def line(depth: int, key: str, value: Any = None, doubt: str = "") -> str:
    comment = f"   # CHECK: {' '.join(doubt.split())}" if doubt else ""
    return f"{'  ' * depth}{flow(key)}:{'' if value is None else ' ' + flow(value)}{comment}"


def flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(k)}: {flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    text = str(value)
    plain = yaml.safe_dump([text], default_flow_style=True, allow_unicode=True, width=10**6)
    is_plain = plain.strip() == f"[{text}]" or text.isdecimal()
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())
