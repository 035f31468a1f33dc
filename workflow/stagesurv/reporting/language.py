"""The language that the report is being written in, from gettext catalogues.

Mark a text with `_("{site} by age", site=name)` or `ngettext`, and a constant with `N_`, to be
passed to `_` where it is used. Outside `with speaking(...)` all is in English.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from gettext import c2py
from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.errors import InputError
from stagesurv.settings.report import Label, ReportSettings

if TYPE_CHECKING:
    from babel.messages import Catalog

LOCALES = Path(__file__).parent / "locales"
PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True, eq=False)
class Language:
    # As in HTML: fr, or pt-BR.
    code: str = "en"
    decimal: str = "."
    thousands: str = ","
    # Each English text's translation, or its plural forms.
    messages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    plural_form: Callable[[int], int] = field(default=lambda count: int(count != 1))
    # Whether any of the texts are the built-in translations, which no person has checked.
    is_machine_translated: bool = False
    # The config's report.labels, for notes that name a variable.
    labels: Mapping[str, Label] = field(default_factory=dict)

    @cached_property
    def patterns(self) -> list[tuple[re.Pattern[str], str]]:
        """For `retold`: the messages with placeholders, the most particular first."""
        worded = {text: len(PLACEHOLDER.sub("", text)) for text in self.messages if "{" in text}
        return [
            (pattern_of(text), text)
            for text in sorted(worded, key=worded.__getitem__, reverse=True)
            if worded[text] > 6
        ]


ENGLISH = Language()
_CURRENT = ContextVar("language", default=ENGLISH)


def current() -> Language:
    return _CURRENT.get()


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    token = _CURRENT.set(language)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def _(message: str, /, **values: object) -> str:
    return filled(current().messages.get(message, (message,))[0], **values)


def N_(message: str) -> str:
    return message


def ngettext(singular: str, plural: str, count: float, /, **values: object) -> str:
    """`{count}` is filled in unless `values` has it."""
    language = current()
    if not (forms := language.messages.get(singular)):
        forms, place = (singular, plural), int(count != 1)
    elif count == round(count):
        place = language.plural_form(round(count))
    else:
        # gettext knows only whole numbers. 1.5 goes as 0 does: singular in French, else plural.
        place = language.plural_form(0 if count < 2 else 2)
    amount = localised(f"{count:,.0f}" if count == round(count) else f"{count:.4g}")
    return filled(forms[min(place, len(forms) - 1)], **{"count": amount, **values})


def retold(text: str) -> str:
    """Translate what the results hold in English, such as a note with a threshold in it."""
    language = current()
    if text in language.messages:
        return _(text)
    for pattern, message in language.patterns:
        if found := pattern.fullmatch(text):
            return _(message, **{name: _value(own) for name, own in found.groupdict().items()})
    return text


def localised(english: str) -> str:
    """A number such as 1,234.5 with the language's own marks."""
    language = current()
    return english.translate({ord("."): language.decimal, ord(","): language.thousands})


def unlocalised(text: str) -> str:
    language = current()
    return text.translate({ord(language.decimal): ".", ord(language.thousands): ","})


def language_of(report: ReportSettings, base: Path) -> Language:
    """`base` is the config's folder."""
    own = base / report.catalogue if report.catalogue else None
    text = own.read_bytes() if own and own.is_file() else None
    found = _language(report.language, own, text) if own or report.language != "en" else ENGLISH
    return replace(found, labels=report.labels) if report.labels else found


@cache
def _language(code: str, own_path: Path | None, own_text: bytes | None) -> Language:
    from babel import Locale, UnknownLocaleError, numbers

    try:
        locale = Locale.parse(code.replace("-", "_"))
    except (ValueError, UnknownLocaleError):
        raise InputError(
            f"report.language: {code} is not a known language. Give its code, such as fr or pt-BR."
        ) from None
    built_in = LOCALES / f"{locale.language}.po"
    catalogues = [_catalogue(built_in, built_in.read_bytes())] if built_in.is_file() else []
    ours = _messages(catalogues[0], built_in) if catalogues else {}
    theirs = {}
    if own_path:
        if own_text is None:
            raise InputError(f"report.catalogue: there is no file {own_path}. Correct the path.")
        catalogues.append(_catalogue(own_path, own_text))
        theirs = _messages(catalogues[-1], own_path)
    elif not catalogues and locale.language != "en":
        known = ", ".join(["en", *sorted(path.stem for path in LOCALES.glob("*.po"))])
        raise InputError(
            f"report.language: there is no built-in catalogue for {code}. Choose one of {known}, "
            "or give your own translations in report.catalogue."
        )
    return Language(
        code.replace("_", "-"),
        numbers.get_decimal_symbol(locale),
        numbers.get_group_symbol(locale),
        ours | theirs,
        c2py(catalogues[0].plural_expr) if catalogues else ENGLISH.plural_form,
        is_machine_translated=bool(ours.keys() - theirs.keys()),
    )


def _catalogue(path: Path, text: bytes) -> "Catalog":
    from io import BytesIO

    from babel.messages.pofile import PoFileError, read_po

    try:
        catalogue = read_po(BytesIO(text.removeprefix(b"\xef\xbb\xbf")), abort_invalid=True)
        c2py(catalogue.plural_expr)
    except (PoFileError, ValueError, LookupError) as error:
        raise InputError(
            f"report.catalogue: {path} is not a gettext catalogue ({error}). "
            "Save it as a .po file in UTF-8."
        ) from None
    return catalogue


def _messages(catalogue: "Catalog", path: Path) -> dict[str, tuple[str, ...]]:
    found = {}
    for message in catalogue:
        english, forms = (
            tuple(own) if isinstance(own, tuple | list) else (own or "",)
            for own in (message.id, message.string)
        )
        if not english[0] or not all(forms) or message.fuzzy:
            continue
        wanted, given = (set(PLACEHOLDER.findall(" ".join(own))) for own in (english, forms))
        if wanted != given:
            names = " ".join(f"{{{name}}}" for name in sorted(wanted)) or "none"
            raise InputError(
                f"report.catalogue: {path}, line {message.lineno}: the translation of "
                f'"{english[0]}" has other placeholders than the English. It must have: {names}.'
            )
        found[english[0]] = forms
    return found


def filled(text: str, /, **values: object) -> str:
    """Unlike str.format, this lets a translation do no more than place the values."""
    return PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), text)


def pattern_of(message: str) -> re.Pattern[str]:
    parts, seen = PLACEHOLDER.split(message), set[str]()
    for place, part in enumerate(parts):
        if place % 2 == 0:
            parts[place] = re.escape(part)
        else:
            parts[place] = f"(?P={part})" if part in seen else f"(?P<{part}>.+?)"
            seen.add(part)
    return re.compile("".join(parts))


def _value(text: str) -> str:
    return localised(text) if re.fullmatch(r"[\d,]*\.?\d+", text) else retold(text)
