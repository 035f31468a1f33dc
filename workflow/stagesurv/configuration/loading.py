"""A config file, checked against the schema and completed with its defaults."""

from pathlib import Path
from typing import Any

from stagesurv.configuration.schema import conform, load_schema
from stagesurv.configuration.yaml_text import read_yaml
from stagesurv.errors import problems_at


def load_config(path: Path, *, needs_validation: bool = False) -> dict[str, Any]:
    settings = read_yaml(path)
    if needs_validation and isinstance(settings, dict):
        settings.setdefault("validation", {})
    with problems_at(f"{path.name}: "):
        return conform(settings, load_schema("config"))
