"""Read the YAML files that come with the program, such as the standards and the site groups."""

from typing import Any

import yaml

from stagesurv.paths import RESOURCES

# Every job reads some of them. The loader in C is ten times as fast, but a PyYAML may lack it.
SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_resource(file_name: str) -> Any:
    """Return the content of a YAML file in the folder `resources`, as plain data."""
    return yaml.load((RESOURCES / file_name).read_bytes(), SAFE_LOADER)
