"""Read config files, and merge several of them as Snakemake does.

Every scalar is left as text, so that `no`, `01` and `1.10` stay the codes that they are. The schema
later says which values are numbers or booleans.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from stagesurv.errors import InputError
from stagesurv.messages import Finding
from stagesurv.messages.config import CONFIG_NOT_UTF8

# Aliases could otherwise make a small file unfold into more than memory holds.
MAX_VALUES = 200_000
DEEPEST_NESTING = 40
# A message quotes at most this much of the file, and of the parser's complaint.
MAX_CHARACTERS_QUOTED = 60
MAX_CHARACTERS_OF_COMPLAINT = 200
# A file that is not UTF-8 is read as this: Notepad's "ANSI" in Western Europe and the Americas.
FALLBACK_ENCODING = "cp1252"
# UTF-32 comes first, as its mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Old programs end a file with Ctrl-Z.
END_OF_FILE = "\x1a"
NULL_TAG = "tag:yaml.org,2002:null"
# The tag of the key `<<`, which takes over the keys of an alias.
MERGE_TAG = "tag:yaml.org,2002:merge"


def read_yaml(path: Path) -> Any:
    """Return a YAML file as dictionaries, lists and text, or raise an InputError."""
    try:
        content = path.read_bytes()
        return read_yaml_text(content.decode(encoding_of(content)), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save the config as UTF-8.") from None


def read_yaml_text(text: str, path: Path | str) -> Any:
    """Return YAML text as dictionaries, lists and text. `path` names its source in any error."""
    try:
        node = yaml.compose(text.rstrip(END_OF_FILE), Loader=_DepthLimitedLoader)
        return None if node is None else _DataBuilder(path).build(node)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        complaint = str(error.problem)[:MAX_CHARACTERS_OF_COMPLAINT]
        raise InputError(f"{path}, line {line}: {complaint}. {_hint_for(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: is not a YAML file. Save it as plain UTF-8 text.") from None


def encoding_warnings(files: Iterable[Path]) -> list[Finding]:
    """Return a warning for each config file whose accents may have been misread.

    The encoding of a file that is not Unicode must be guessed. A wrong guess matters only if a key
    or a value has an accent, and not if a comment has one.
    """
    warnings = []
    for path in files:
        if encoding_of(path.read_bytes()) != FALLBACK_ENCODING:
            continue
        accented_texts = [text for _, text in texts_in(read_yaml(path)) if not text.isascii()]
        if accented_texts:
            detail = f"It was read as having {accented_texts[0][:MAX_CHARACTERS_QUOTED]!r}."
            warnings.append(Finding(path.name, CONFIG_NOT_UTF8(), detail))
    return warnings


def texts_in(data: Any, where: str = "") -> Iterator[tuple[str, str]]:
    """Yield (path, text) for every key and every text value in nested data.

    The path is that of the key which the text is under, such as "registry.columns". `where` is the
    path of `data` itself.
    """
    if isinstance(data, str):
        yield where, data
    elif isinstance(data, dict):
        for key, value in data.items():
            yield where, str(key)
            yield from texts_in(value, f"{where}.{key}" if where else str(key))
    elif isinstance(data, list | tuple):
        for element in data:
            yield from texts_in(element, where)


def merge_configs(earlier: Any, later: Any) -> Any:
    """Return two configs as one. Sets of keys are merged, and otherwise the later value wins."""
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    return earlier | {key: merge_configs(earlier.get(key), value) for key, value in later.items()}


def read_merged(files: Iterable[Path]) -> Any:
    """Read several config files as one, in which a later file overrides an earlier one."""
    return reduce(merge_configs, map(read_yaml, files), {})


def with_written_spelling(snakemake_value: Any, file_value: Any) -> Any:
    """Return Snakemake's version of a config, with its keys and values spelt as in the files.

    Snakemake reads `no` as False and `01` as 1. `file_value` is the same part of the config with
    every scalar left as text. A value that differs in more than its spelling came from the command
    line, and is kept.
    """
    if isinstance(snakemake_value, dict):
        file_keys = file_value if isinstance(file_value, dict) else {}
        respelt_keys = {}
        for key, value in snakemake_value.items():
            spelling = next((text for text in file_keys if _is_parsed_as(text, key)), key)
            respelt_keys[spelling] = with_written_spelling(value, file_keys.get(spelling))
        return respelt_keys
    if (
        isinstance(snakemake_value, list)
        and isinstance(file_value, list)
        and len(snakemake_value) == len(file_value)
    ):
        return list(map(with_written_spelling, snakemake_value, file_value))
    return (
        file_value
        if isinstance(file_value, str) and _is_parsed_as(file_value, snakemake_value)
        else snakemake_value
    )


def _is_parsed_as(text: str, value: Any) -> bool:
    """Return whether an ordinary YAML parser would read this text as this value."""
    if isinstance(value, str):
        return text == value
    with suppress(yaml.YAMLError, ValueError):
        parsed_value = yaml.safe_load(text)
        return type(parsed_value) is type(value) and parsed_value == value
    return False


def encoding_of(content: bytes) -> str:
    """Return a file's encoding: by its byte order mark, or else UTF-8 if valid, or else cp1252."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8-sig"


def _hint_for(error: yaml.MarkedYAMLError, text: str) -> str:
    """Return the likeliest remedy for a syntax error, judged from PyYAML's words and the text."""
    if isinstance(error, _NestingError):
        return "Write the value out plainly."
    if "'\\t'" in str(error.problem):
        return "Indent with spaces, not tabs."
    if "double-quoted" in str(error.context):
        return "Write a Windows path with forward slashes or in single quotes."
    if "'`'" in str(error.problem):
        return "Remove the lines of backticks that were copied with the text."
    if no_break_space := re.search(r"(?m)^[^#\n]*[:,-]\xa0|^ *\xa0", text):
        line = text.count("\n", 0, no_break_space.end()) + 1
        return f"Line {line} has a no-break space, as copied text may. Type a plain one there."
    return "Check the indentation, and put quotes around text that has ':', '#' or brackets."


class _NestingError(yaml.MarkedYAMLError):
    """A value is nested too deeply, or holds itself. `mark` is its place in the file."""

    def __init__(
        self, mark: Any, problem: str = f"is nested over {DEEPEST_NESTING} levels deep"
    ) -> None:
        super().__init__(problem=problem, problem_mark=mark)


class _DepthLimitedLoader(yaml.SafeLoader):
    """A parser that refuses deep nesting before Python's stack runs out."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Parse one node as PyYAML does, and count how deeply it is nested."""
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise _NestingError(self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _DataBuilder:
    """Turns the parsed nodes of one file into dictionaries, lists and text."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.value_count = 0

    def build(self, node: yaml.Node, ancestors: tuple[yaml.Node, ...] = ()) -> Any:
        """Return the data of a node, with aliases unfolded. `ancestors` are the nodes around it."""
        if node in ancestors:
            raise _NestingError(node.start_mark, "an alias refers to itself")
        if len(ancestors) > DEEPEST_NESTING:
            raise _NestingError(node.start_mark)
        self.value_count += 1
        if self.value_count > MAX_VALUES:
            raise InputError(f"{self.path}: has over {MAX_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(child, (*ancestors, node)) for child in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, (*ancestors, node))
        return None if node.tag == NULL_TAG else node.value

    def _build_mapping(
        self, node: yaml.MappingNode, ancestors: tuple[yaml.Node, ...]
    ) -> dict[str, Any]:
        """Return a set of keys. Those written in it override those that it inherits by `<<`."""
        inherited_keys: dict[str, Any] = {}
        written_keys: dict[str, Any] = {}
        for key_node, value_node in node.value:
            place = f"{self.path}, line {key_node.start_mark.line + 1}"
            value = self.build(value_node, ancestors)
            if key_node.tag == MERGE_TAG:
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        raise InputError(f"{place}: '<<' needs an alias of a set of keys.")
                    # Of several aliases, the earlier one wins, as YAML prescribes.
                    inherited_keys = parent | inherited_keys
            elif not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a plain name. Put it in quotes.")
            elif key_node.value in written_keys:
                key = key_node.value[:MAX_CHARACTERS_QUOTED]
                raise InputError(f"{place}: the key {key!r} appears twice. Keep one.")
            else:
                written_keys[key_node.value] = value
        return inherited_keys | written_keys
