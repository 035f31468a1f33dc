"""Well-known layouts, as config keys that the user's own keys override."""

from collections.abc import Mapping
from typing import Any

from stagesurv.errors import InputError, suggest
from stagesurv.paths import RESOURCES
from stagesurv.settings.base import Settings
from stagesurv.settings.schema import conform, schema_of
from stagesurv.settings.yaml_text import read_yaml

# Giving one of these takes the place of the preset's others.
ALTERNATIVES = (("age", "birth_date"), ("exit_date", "follow_up"), ("rate", "survival", "death"))


def presets_for(kind: str) -> dict[str, Any]:
    """`kind` is registry or life_table."""
    return read_yaml(RESOURCES / "presets" / f"{kind}.yaml")


def with_preset(settings: dict[str, Any], typed: type[Settings], kind: str) -> dict[str, Any]:
    """The keys in full, with those that only the preset asks for listed as `optional`."""
    if "preset" not in settings:
        return settings
    presets, name = presets_for(kind), settings["preset"]
    if name not in presets:
        raise InputError(f"{kind}.preset: there is none named {name!r}. {suggest(name, presets)}")
    preset = conform(presets[name] | {"path": "-"}, schema_of(typed))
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
    return _merged(preset, settings, depth=3) | {"optional": sorted(optional)}


def _merged(preset: Mapping[str, Any], own: Mapping[str, Any], depth: int) -> dict[str, Any]:
    merged = dict(preset)
    if "levels" in own:
        # The preset's recoding is to levels that may be gone.
        merged = {key: value for key, value in merged.items() if key not in ("recode", "exclude")}
    for key, value in own.items():
        both = isinstance(value, dict) and isinstance(preset.get(key), dict) and depth > 1
        merged[key] = _merged(preset[key], value, depth - 1) if both else value
    return merged
