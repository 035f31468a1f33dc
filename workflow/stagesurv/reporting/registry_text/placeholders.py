"""The syntax of a placeholder, such as {survival site=Head and neck sex=female time=1}."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from stagesurv.errors import InputError, listed
from stagesurv.measures import measure_named
from stagesurv.reporting.user_files import choices_for, name_meant

SURVIVAL, INDEX, STAGE_SHARE = "survival", "index", "stage_share"
INCIDENCE, MORTALITY, ANNUAL_CHANGE = "incidence", "mortality", "annual_change"
EARLY_STAGE_SHARE, PREVALENCE = "early_stage_share", "prevalence"
PERIOD, FIRST_YEAR, LAST_YEAR = "period", "first_year", "last_year"
# The values of the key `part`.
ESTIMATE, INTERVAL, BOTH, LOWER, UPPER = "estimate", "interval", "both", "lower", "upper"
COUNT, RISK = "count", "risk_to_75"

# A key with its equals sign. Its value runs up to the next key, and so may have spaces.
KEY = re.compile(r"[\s,;]+([^\W\d]\w*)\s*=\s*")
QUOTATION_MARKS = "\"'“”‘’„«»"


@dataclass(frozen=True)
class Form:
    """What a placeholder of one measure may ask for."""

    # Its keys, besides `site`, `analysis`, `part` and the grouping variables.
    keys: tuple[str, ...]
    # The values of `part`, with the default first. A label, such as a year, has none.
    parts: tuple[str, ...] = (ESTIMATE, INTERVAL, BOTH, LOWER, UPPER, COUNT)


_WITHOUT_COUNT = (ESTIMATE, INTERVAL, BOTH, LOWER, UPPER)
_SURVIVAL = Form(("period", "time", "standard", "missing_data", "estimator"))
_RATE = Form(("period", "standard", "missing_data"), (*_SURVIVAL.parts, RISK))
_LABEL = Form(("period", "of"), ())
# Any other measure of stagesurv.measures has the form of survival.
FORMS = {
    SURVIVAL: _SURVIVAL,
    INDEX: Form(_SURVIVAL.keys, _WITHOUT_COUNT),
    STAGE_SHARE: Form(("period", "missing_data"), (ESTIMATE,)),
    EARLY_STAGE_SHARE: Form(("period", "standard", "missing_data")),
    INCIDENCE: _RATE,
    MORTALITY: _RATE,
    ANNUAL_CHANGE: Form(("of", "standard", "missing_data"), _WITHOUT_COUNT),
    PREVALENCE: Form(("time", "missing_data"), (COUNT, ESTIMATE)),
    PERIOD: _LABEL,
    FIRST_YEAR: _LABEL,
    LAST_YEAR: _LABEL,
}


@dataclass(frozen=True)
class Placeholder:
    """A request for one published figure or label."""

    measure: str
    # One of its form's parts, or "" for a label.
    part: str
    # The value of `time`, in years.
    time: float | None
    # Its other keys, with their values as they were written.
    keys: dict[str, str]

    @property
    def form(self) -> Form:
        """What a placeholder of this measure may ask for."""
        return FORMS.get(self.measure, _SURVIVAL)

    @property
    def levels(self) -> dict[str, str]:
        """The keys that are not those of its form, and so must be grouping variables."""
        fixed_keys = ("site", "analysis", *self.form.keys)
        return {key: value for key, value in self.keys.items() if key not in fixed_keys}

    def check_keys(self, variables: Collection[str]) -> None:
        """Raise an InputError if a key is neither its form's nor one of these variables."""
        choices = ["site", "analysis", *self.form.keys]
        if self.form.parts:
            choices += ["part", *variables]
        for key in self.keys:
            if key not in choices:
                raise InputError(f"{self.measure} has no key {key!r}. {choices_for(key, choices)}")


def parse_placeholder(content: str) -> Placeholder:
    """Return the placeholder that has this text between its braces, or raise an InputError."""
    first_words, *keys_and_values = KEY.split(" ".join(content.split()))
    measure, _space, stray_words = first_words.partition(" ")
    measure = measure.casefold()
    if not is_measure(measure):
        raise InputError(
            f"there is no measure {measure!r}. {choices_for(measure, FORMS)} To write a brace as "
            "text, put a backslash before it."
        )
    if stray_words:
        raise InputError(f"{stray_words!r} is no key with a value. Write it like sex=female.")

    keys: dict[str, str] = {}
    for key, value in zip(keys_and_values[::2], keys_and_values[1::2], strict=True):
        if key in keys:
            raise InputError(f"the key {key!r} is given twice. Keep one.")
        keys[key] = value.strip(QUOTATION_MARKS + " ,;")
        if not keys[key]:
            raise InputError(f"the key {key!r} has no value. Give one, or remove the key.")

    form = FORMS.get(measure, _SURVIVAL)
    part = ""
    if form.parts:
        part = name_meant(keys.pop("part", form.parts[0]), dict.fromkeys(form.parts, ()), "part")
    time = _years_in(keys.pop("time")) if "time" in keys and "time" in form.keys else None
    if keys.get("of", INCIDENCE) not in (INCIDENCE, MORTALITY):
        raise InputError(f"the key 'of' must be one of {listed([INCIDENCE, MORTALITY])}.")
    if "of" in keys and "period" in keys:
        raise InputError("the key 'of' stands for the latest years of a rate. Remove 'period'.")
    return Placeholder(measure, part, time, keys)


def is_measure(word: str) -> bool:
    """Return whether a placeholder may begin with this word."""
    if word in FORMS:
        return True
    try:
        measure_named(word)
    except (KeyError, ValueError):
        return False
    return True


def _years_in(text: str) -> float:
    if not re.fullmatch(r"\d+([.,]\d+)?", text):
        raise InputError(f"the time {text!r} is not a number. Give years, as in time=5.")
    return float(text.replace(",", "."))
