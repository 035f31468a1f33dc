"""Read YAML with every scalar left as text, so that `no`, `01` and `1.10` stay the codes they are.

The schema then says which values are numbers or booleans.
"""

import codecs
from pathlib import Path
from typing import Any

import yaml

from stagesurv.errors import InputError

MOST_VALUES = 200_000
NULL, MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"


def read_yaml(path: Path) -> Any:
    try:
        return read_yaml_text(_decode(path.read_bytes()), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text. Save the config as UTF-8.") from None


def read_yaml_text(text: str, path: Path | str) -> Any:
    try:
        node = yaml.compose(text, Loader=yaml.SafeLoader)
        return None if node is None else _Builder(path).build(node)
    except RecursionError:
        raise InputError(f"{path}: an alias refers to itself. Write the value out.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"{path}, line {line}: {error.problem}. {_cure(error)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: is not a YAML file. Save it as plain UTF-8 text.") from None


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Notepad's "ANSI". A code misread this way matches nothing in the data, and says so.
        return data.decode("cp1252")


def _cure(error: yaml.MarkedYAMLError) -> str:
    if "'\\t'" in str(error.problem):
        return "Indent with spaces, not tabs."
    if "double-quoted" in str(error.context):
        return "Write a Windows path with forward slashes or in single quotes."
    return "Check the indentation, and put quotes around text that has ':', '#' or brackets."


class _Builder:
    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.values = 0

    def build(self, node: yaml.Node) -> Any:
        self.values += 1
        if self.values > MOST_VALUES:
            raise InputError(f"{self.path}: has over {MOST_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node)
        return None if node.tag == NULL else node.value

    def _mapping(self, node: yaml.MappingNode) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            place = f"{self.path}, line {key.start_mark.line + 1}"
            built = self.build(value)
            if key.tag == MERGE:
                for parent in built if isinstance(built, list) else [built]:
                    if not isinstance(parent, dict):
                        raise InputError(f"{place}: '<<' needs an alias of a set of keys.")
                    inherited = parent | inherited
            elif not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a plain name. Put it in quotes.")
            elif key.value in own:
                raise InputError(f"{place}: the key {key.value!r} appears twice. Keep one.")
            else:
                own[key.value] = built
        return inherited | own
