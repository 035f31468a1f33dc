"""Well-known layouts, as config keys that the user's own keys override."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from typing import Any

from stagesurv.errors import InputError, suggest
from stagesurv.paths import RESOURCES
from stagesurv.settings.base import Settings
from stagesurv.settings.schema import conform, schema_of
from stagesurv.settings.yaml_text import read_yaml

# Giving one of these takes the place of the preset's others.
ALTERNATIVES = (("age", "birth_date"), ("exit_date", "follow_up"), ("rate", "survival", "death"))
# Keys for each of the user's variables that recodes a certain column, such as the topography.
FOR_GROUPS = "for_groups_of"


def presets_for(kind: str) -> dict[str, Any]:
    """`kind` is registry or life_table."""
    return deepcopy(_presets(kind))


def with_preset(settings: dict[str, Any], typed: type[Settings], kind: str) -> dict[str, Any]:
    """The keys in full, with those that only the preset asks for listed as `optional`."""
    if "preset" not in settings:
        return settings
    presets, name = presets_for(kind), settings["preset"]
    if name not in presets:
        raise InputError(f"{kind}.preset: there is none named {name!r}. {suggest(name, presets)}")
    keys = dict(presets[name])
    for_groups = keys.pop(FOR_GROUPS, {})
    preset = conform(keys | {"path": "-"}, schema_of(typed))
    for variable, given in settings.get("variables", {}).items():
        if "recode" in given and _is_among(given.get("column", variable), for_groups.get("column")):
            shared = {key: own for key, own in for_groups.items() if key != "column"}
            preset["variables"][variable] = preset["variables"].get(variable, {}) | shared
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


def preset_codes(name: str | None, key: str) -> list[Any]:
    """What the registry's preset lists under a key such as registry.status.dead."""
    found = [_presets("registry").get(name or "", {})]
    steps = key.split(".")[1:]
    if steps[2:3] == ["instead"]:
        steps = [FOR_GROUPS, *steps[2:]]
    for step in steps:
        found = [own[step] for own in _flat(found) if isinstance(own, dict) and step in own]
    return [code for own in _flat(found) for code in (own if isinstance(own, dict) else [own])]


@cache
def _presets(kind: str) -> dict[str, Any]:
    return read_yaml(RESOURCES / "presets" / f"{kind}.yaml")


def _flat(values: list[Any]) -> list[Any]:
    return [item for own in values for item in (own if isinstance(own, list) else [own])]


def _is_among(names: Any, others: Any) -> bool:
    own, theirs = ({str(name).casefold() for name in _flat([side])} for side in (names, others))
    return others is not None and bool(own & theirs)


def _for_own_levels(preset: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A preset's variable, less the levels that are gone and the codes that the user places."""
    kept = {key: value for key, value in preset.items() if key not in ("recode", "exclude")}
    if "other" in own or "column" in own:
        return kept
    lists = [own.get(key, []) for key in ("levels", "missing")]
    placed = {str(code).casefold() for code in _flat([*lists, *own.get("recode", {}).values()])}

    def left(codes: list[Any]) -> list[Any]:
        return [code for code in codes if str(code).casefold() not in placed]

    recode = {k: left(codes) for k, codes in preset.get("recode", {}).items() if k in own["levels"]}
    return kept | {"recode": recode, "exclude": left(preset.get("exclude", []))}


def _merged(preset: Mapping[str, Any], own: Mapping[str, Any], depth: int) -> dict[str, Any]:
    merged = _for_own_levels(preset, own) if "levels" in own and depth == 1 else dict(preset)
    for key, value in own.items():
        both = isinstance(value, dict) and isinstance(preset.get(key), dict) and depth > 1
        merged[key] = _merged(preset[key], value, depth - 1) if both else value
    return merged
