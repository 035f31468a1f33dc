"""Turn the text in a saved table back into messages.

The tables of a results folder hold notes as English text, for people and for other programs. This
is the only module that reads text which the program wrote. Text that fits no message, as from an
earlier release, is kept word for word. `severities` are those that the messages in a column can
have, so only such messages are tried.
"""

import re
from contextlib import suppress
from functools import cache

from stagesurv.messages.message import (
    LIST_SEPARATOR,
    NOTE_SEPARATOR,
    PLACEHOLDER,
    Message,
    MessageType,
    Notes,
    Parameter,
    Severity,
    message_types,
    message_types_by_subject,
)

UNRECOGNISED = MessageType("unrecognised", Severity.NOTE, "{text}")
UNRECOGNISED_CAUTION = MessageType("unrecognised_caution", Severity.CAUTION, "{text}")
UNRECOGNISED_WITHHELD = MessageType("unrecognised_withheld", Severity.WITHHELD, "{text}")
_UNRECOGNISED_BY_SEVERITY = {
    Severity.CAUTION: UNRECOGNISED_CAUTION,
    Severity.WITHHELD: UNRECOGNISED_WITHHELD,
}

# What the column `note` of a table can hold.
IN_NOTE_COLUMN = (Severity.NOTE, Severity.RESTRICTION)


@cache
def read_notes(text: str, severities: tuple[Severity, ...] = IN_NOTE_COLUMN) -> Notes:
    """Return the notes whose English text this is. `str()` of them gives the same text again."""
    pieces = text.split(NOTE_SEPARATOR) if text else []
    messages = []
    while pieces:
        message, pieces_used = _first_message(pieces, severities)
        messages.append(message)
        pieces = pieces[pieces_used:]
    return Notes(tuple(messages))


def read_message(text: str, severities: tuple[Severity, ...] = IN_NOTE_COLUMN) -> Message:
    """Return the one message whose English text this is."""
    return recognise(text, severities) or _unrecognised(text, severities)


@cache
def recognise(text: str, severities: tuple[Severity, ...]) -> Message | None:
    """Return the message of one of these severities that has this text, if there is one."""
    return recognise_as(text, *_candidates(severities))


def recognise_as(text: str, *types: MessageType) -> Message | None:
    """Return the message of the first of these types that fits the text, if any does."""
    for message_type in types:
        # Patterns are slow to compile, and the start of the text rules out most of them.
        may_match = text.startswith(message_type.text.partition("{")[0])
        if may_match and (match := _pattern_of(message_type.text).fullmatch(text)):
            return _message_from(message_type, match)
    return None


def _first_message(pieces: list[str], severities: tuple[Severity, ...]) -> tuple[Message, int]:
    """Return the first message, and how many of the pieces it takes.

    `pieces` are the parts of a cell's text between its separators. A user's label may hold the
    separator, and then one message spans several pieces.
    """
    for pieces_used in range(1, len(pieces) + 1):
        if message := recognise(NOTE_SEPARATOR.join(pieces[:pieces_used]), severities):
            return message, pieces_used
        # If the next piece is a message in itself, it is not a part of this one.
        if pieces_used < len(pieces) and recognise(pieces[pieces_used], severities):
            break
    return _unrecognised(pieces[0], severities), 1


def _unrecognised(text: str, severities: tuple[Severity, ...]) -> Message:
    """Return a message that keeps the text word for word.

    It is a caution or a reason to withhold if the first severity is that, and otherwise a note.
    """
    return _UNRECOGNISED_BY_SEVERITY.get(severities[0], UNRECOGNISED)(text=text)


def _message_from(message_type: MessageType, match: re.Match[str]) -> Message:
    """Return the message whose parameters are the texts that matched its placeholders."""
    parameters = {
        name: _parameter_from_text(message_type, name, text)
        for name, text in match.groupdict().items()
    }
    # A placeholder that only the hint has is not in the saved text.
    return message_type(**dict.fromkeys(message_type.placeholders, "") | parameters)


def _parameter_from_text(message_type: MessageType, name: str, text: str) -> Parameter:
    """Return a placeholder's value: a message or a number if it was one, and else the text."""
    # A nested placeholder takes another message, or a list of messages.
    if name in message_type.nested:
        candidates = _nested_candidates(message_type)
        items = [recognise_as(item, *candidates) for item in text.split(LIST_SEPARATOR)]
        if len(items) > 1 and all(items):
            return tuple(item for item in items if item)
        return recognise_as(text, *candidates) or text
    # A variable's name stays text. Other text is a number only if that number prints the same.
    if name != "variable":
        for number_type in (int, float):
            with suppress(ValueError):
                number = number_type(text)
                if message_type.format_number(name, number) == text:
                    return number
    return text


@cache
def _candidates(severities: tuple[Severity, ...]) -> list[MessageType]:
    """Return the messages of these severities, in the order in which they are tried."""
    return _in_matching_order(
        [
            message_type
            for message_type in message_types().values()
            if message_type.severity in severities
        ]
    )


@cache
def _nested_candidates(outer_type: MessageType) -> list[MessageType]:
    """Return the messages that can fill a placeholder of another message.

    They are any note, and the phrases that are in the same module as the outer message.
    """
    phrases = [
        message_type
        for types_of_subject in message_types_by_subject().values()
        if outer_type in types_of_subject
        for message_type in types_of_subject
        if message_type.severity is Severity.PHRASE
    ]
    return _in_matching_order([*_candidates(IN_NOTE_COLUMN), *phrases])


def _in_matching_order(types: list[MessageType]) -> list[MessageType]:
    """Sort messages so that the first that fits a text is the one that wrote it.

    1. First come messages that begin with a nested message, and only add words after it.
    2. Then come the other messages that have a nested one. If the inner message were tried first,
       one of its placeholders would swallow the words of the outer message.
    3. Within each of these ranks and among the rest, a message with more fixed text comes first.
    """

    def priority(message_type: MessageType) -> tuple[bool, bool, int]:
        text, nested_placeholders = message_type.text, message_type.nested
        begins_with_nested = any(text.startswith(f"{{{name}}}") for name in nested_placeholders)
        return begins_with_nested, bool(nested_placeholders), len(PLACEHOLDER.sub("", text))

    return sorted(filter(_has_words, types), key=priority, reverse=True)


def _has_words(message_type: MessageType) -> bool:
    """Return whether a message has words. Mere placeholders would fit almost any text."""
    return any(character.isalpha() for character in PLACEHOLDER.sub("", message_type.text))


@cache
def _pattern_of(template: str) -> re.Pattern[str]:
    """Return a pattern that matches the template, with a named group for each placeholder."""
    pattern, names_seen = "", set()
    # Splitting gives fixed text and the names of placeholders in turn.
    for position, part in enumerate(PLACEHOLDER.split(template)):
        if position % 2 == 0:
            pattern += re.escape(part)
        elif part in names_seen:
            # A placeholder that is repeated must match the same text again.
            pattern += f"(?P={part})"
        else:
            pattern += f"(?P<{part}>.+?)"
            names_seen.add(part)
    return re.compile(pattern, re.DOTALL)
