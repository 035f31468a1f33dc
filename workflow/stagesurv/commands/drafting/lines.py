"""Format the lines of YAML of a drafted config."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

INDENT = "  "
# So wide that PyYAML never breaks a line.
UNLIMITED_WIDTH = 10**6


class MarkedLine(str):
    """A line that ends in a CHECK comment, because the user must settle something in it."""


def yaml_line(depth: int, key: str, value: Any = None, check: str = "") -> str:
    """Return the line for one key.

    Args:
        depth: How many keys this one stands under.
        key: The key.
        value: Its value. None leaves the line open, for the keys that follow under it.
        check: What the user must settle. If this is given, the result is a `MarkedLine`.
    """
    text = f"{INDENT * depth}{inline_yaml(key)}:"
    if value is not None:
        text += f" {inline_yaml(value)}"
    if check:
        return MarkedLine(f"{text}   # CHECK: {' '.join(check.split())}")
    return text


def check_line(depth: int, check: str) -> str:
    """Return a line that is only a mark, for something that the draft could not find."""
    return MarkedLine(f"{INDENT * depth}# CHECK: {' '.join(check.split())}")


def checks_in_column(column_name: str, checks: Sequence[str]) -> str:
    """Join what must be settled about a column into one comment, which may be empty."""
    return f"in {column_name}, {'; '.join(checks)}" if checks else ""


def inline_yaml(value: Any) -> str:
    """Return a value as YAML on one line. Text is quoted only if it would otherwise be misread."""
    if isinstance(value, Mapping):
        pairs = (f"{inline_yaml(key)}: {inline_yaml(value[key])}" for key in value)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline_yaml, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    text = str(value)
    # PyYAML shows whether the text needs quotes. It is tried in a list, where commas need them too.
    in_list = yaml.safe_dump(
        [text], default_flow_style=True, allow_unicode=True, width=UNLIMITED_WIDTH
    )
    needs_no_quotes = in_list.strip() == f"[{text}]" or text.isdecimal()
    return text if needs_no_quotes else json.dumps(text, ensure_ascii=not text.isprintable())


def as_yaml(lines: Sequence[str]) -> str:
    """Return the text of a file that has these lines."""
    return "\n".join(lines) + "\n"
