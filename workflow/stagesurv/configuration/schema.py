"""Bring settings into the form that a JSON Schema asks for, or say what is wrong with them.

`conform` turns text into numbers and booleans where the schema does not allow text, wraps a lone
value where a list belongs, fills in defaults and validates. A node's `cure` ends its messages.
"""

import copy
import math
import re
from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import Any

import jsonschema
import yaml

from stagesurv.errors import InputError, suggest
from stagesurv.paths import SCHEMAS

Schema = dict[str, Any]
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
KIND_NAMES = {
    "object": "a set of keys",
    "array": "a list",
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "null": "empty",
}


@cache
def load_schema(name: str) -> Schema:
    """workflow/schemas/<name>.schema.yaml with its references written out."""
    return _inline(_schema_file(f"{name}.schema.yaml"), f"{name}.schema.yaml")


def conform(settings: Any, schema: Schema, where: str = "") -> Any:
    """A typed, completed copy of the settings; `where` is their key path, for messages."""
    typed = _typed(settings, schema)
    validator = jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker())
    errors = list(validator.iter_errors(typed))
    # A misspelt key also shows up as a missing one; one message is enough.
    misspelt = {tuple(e.path) for e in errors if e.validator == "additionalProperties"}
    problems = [
        problem
        for error in errors
        if not (error.validator == "required" and tuple(error.path) in misspelt)
        for problem in _explain(error, where)
    ]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return typed


@cache
def _schema_file(name: str) -> Schema:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load((SCHEMAS / name).read_text(encoding="utf-8"), Loader=loader)


def _inline(node: Any, file: str) -> Any:
    if isinstance(node, list):
        return [_inline(item, file) for item in node]
    if not isinstance(node, dict):
        return node
    own = {k: _inline(v, file) for k, v in node.items() if k not in ("$ref", "$defs", "$schema")}
    if "$ref" not in node:
        return own
    target_file, _, pointer = node["$ref"].partition("#")
    target = _schema_file(target_file or file)
    for step in pointer.split("/")[1:]:
        target = target[step]
    return _inline(target, target_file or file) | own


def _kinds(schema: Schema) -> list[str]:
    kinds = schema.get("type", [])
    return [kinds] if isinstance(kinds, str) else kinds


def _typed(value: Any, schema: Schema) -> Any:
    kinds = _kinds(schema)
    if value is None:
        return _typed({}, schema) if "object" in kinds and "null" not in kinds else None
    if isinstance(value, list | tuple):
        return [_typed(item, schema.get("items", {})) for item in value]
    if kinds == ["array"]:
        return _typed([value], schema)
    if isinstance(value, dict):
        known = schema.get("properties", {})
        others = schema.get("additionalProperties")
        others = others if isinstance(others, dict) else {}
        absent = {k: s["default"] for k, s in known.items() if "default" in s and k not in value}
        return {
            str(key): _typed(item, known.get(key, others))
            for key, item in (value | copy.deepcopy(absent)).items()
        }
    if isinstance(value, date):
        return value.isoformat()
    return _typed_scalar(value, schema) if isinstance(value, str) else value


def _typed_scalar(text: str, schema: Schema) -> Any:
    kinds = _kinds(schema)
    # Text stays text unless the schema allows only certain words, and this is none of them.
    if "string" in kinds and re.search(schema.get("pattern", ""), text):
        return text
    if "boolean" in kinds and text.casefold() in BOOLEANS:
        return BOOLEANS[text.casefold()]
    if "integer" in kinds or "number" in kinds:
        try:
            number = float(text)
        except ValueError:
            return text
        if re.fullmatch(r"[-+]?\d+", text):
            return int(text)
        if math.isfinite(number):
            return int(number) if number.is_integer() else number
    return text


def _explain(error: jsonschema.ValidationError, where: str) -> Iterator[str]:
    steps = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in error.absolute_path)
    place = (where + steps).lstrip(".") or "the top level"
    schema: Any = error.schema
    value: Any = error.instance
    limit: Any = error.validator_value
    cure = f" {schema['cure']}" if "cure" in schema else ""
    match error.validator:
        case "additionalProperties":
            known = schema.get("properties", {})
            for key in (key for key in value if key not in known):
                yield f"{place}: unknown key {key!r}. {suggest(key, known)}"
        case "required":
            for key in (key for key in limit if key not in value):
                yield f"{place}: the key {key!r} is missing. Add it.{cure}"
        case "enum":
            yield f"{place}: {value!r} is not allowed. {suggest(value, limit)}"
        case "type":
            wanted = " or ".join(KIND_NAMES[kind] for kind in _kinds(schema))
            found = "empty" if value is None else repr(value)
            yield f"{place}: must be {wanted}, but is {found}.{cure}"
        case "format":
            yield f"{place}: {value!r} is not a date. Write it as 2015-01-31."
        case "pattern" if cure:
            yield f"{place}: {value!r} is not allowed.{cure}"
        case "minItems" | "minProperties":
            yield f"{place}: needs at least {limit} {'entry' if limit == 1 else 'entries'}.{cure}"
        case "anyOf" | "oneOf" | "not" if cure:
            yield f"{place}:{cure}"
        case _:
            yield f"{place}: {error.message}.{cure}"
