"""Well-known layouts, as config keys that the user's own keys override."""

from collections.abc import Mapping
from typing import Any

from stagesurv.configuration.schema import conform, load_schema
from stagesurv.configuration.yaml_text import read_yaml
from stagesurv.errors import InputError, suggest
from stagesurv.paths import RESOURCES

# Giving one of these takes the place of the preset's others.
ALTERNATIVES = (("age", "birth_date"), ("exit_date", "follow_up"), ("rate", "survival", "death"))


def presets_for(kind: str) -> dict[str, Any]:
    """`kind` is registry or life_table."""
    return read_yaml(RESOURCES / "presets" / f"{kind}.yaml")


def with_preset(settings: Mapping[str, Any], kind: str) -> tuple[dict[str, Any], set[str]]:
    """The settings in full, and the parts that only the preset asks for, which may be absent."""
    if "preset" not in settings:
        return dict(settings), set()
    presets, name = presets_for(kind), settings["preset"]
    if name not in presets:
        raise InputError(f"{kind}.preset: there is none named {name!r}. {suggest(name, presets)}")
    preset = conform(presets[name] | {"path": "-"}, load_schema(kind))
    own = settings.get("columns", {})
    for roles in ALTERNATIVES:
        if any(role in own for role in roles):
            preset["columns"] = {k: v for k, v in preset["columns"].items() if k not in roles}
    optional = {
        f"{section}.{key}"
        for section in ("columns", "variables", "rules")
        for key in preset.get(section, {})
        if key not in settings.get(section, {})
    }
    optional |= {"cause"} - set(settings)
    return _merged(preset, settings, depth=3), optional


def _merged(preset: Mapping[str, Any], own: Mapping[str, Any], depth: int) -> dict[str, Any]:
    merged = dict(preset)
    if "levels" in own:
        # The preset's recoding is to levels that may be gone.
        merged = {key: value for key, value in merged.items() if key not in ("recode", "exclude")}
    for key, value in own.items():
        both = isinstance(value, dict) and isinstance(preset.get(key), dict) and depth > 1
        merged[key] = _merged(preset[key], value, depth - 1) if both else value
    return merged
