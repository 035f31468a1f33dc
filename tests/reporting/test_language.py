"""The report in other languages, and in other scripts."""

import ast
import io
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
from babel.messages.pofile import read_po
from matplotlib import image
from yaml import safe_load

from stagesurv import paths
from stagesurv.commands.fonts import font_doubts
from stagesurv.errors import InputError
from stagesurv.estimation.estimators import estimator_names, find_estimator
from stagesurv.publication.grounds import Evidence, to_caution, to_withhold
from stagesurv.reporting.document import Section, Table, walk
from stagesurv.reporting.figures.canvas import Canvas, as_png
from stagesurv.reporting.figures.fonts import undrawable
from stagesurv.reporting.language import LOCALES, _, language_of, retold, speaking
from stagesurv.reporting.notes import remarks_of
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.text import is_caution, number, percent, value_of, years
from stagesurv.reporting.wording import MEASURES, Labels, day, time_title
from stagesurv.settings.report import ReportSettings
from tests.reporting.editions import analysed, made_up_patients, publish
from tests.reporting.formats import assert_formats_agree, left_in_english, pdf_text

CODES = ["fr", "de", "es"]
HEADER = 'msgid ""\nmsgstr ""\n"Language: {}\\n"\n"Content-Type: text/plain; charset=utf-8\\n"\n\n'


def language(code, base=None, **more):
    return language_of(ReportSettings(language=code, **more), base)


def marked_texts():
    for path in LOCALES.parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = getattr(getattr(node, "func", None), "id", "")
            if name in ("_", "N_", "ngettext") and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


@pytest.mark.parametrize("code", CODES)
def test_every_message_has_a_translation_and_none_is_left_over(code):
    groups = safe_load((paths.RESOURCES / "site_groups.yaml").read_text(encoding="utf-8"))
    wanted = {*marked_texts(), *(name for own in groups.values() for name in own["groups"])}
    wanted |= {own.name for own in MEASURES.values()}
    wanted |= {find_estimator(name).title for name in estimator_names()}
    with (LOCALES / f"{code}.po").open("rb") as file:
        assert "Machine-translated" in read_po(file).header_comment
    assert wanted - language(code).messages.keys() == set()
    assert language(code).messages.keys() - wanted == set()


def test_every_ground_of_a_verdict_is_translated():
    nothing, rules = Evidence(pd.DataFrame({"estimate": [0.5]})), Rules.default()
    reasons = [why for own in (to_withhold, to_caution) for _mask, why in own(nothing, rules)]
    with speaking(language("de")):
        assert [why for why in reasons if retold(why) == why] == []


def test_every_limit_of_an_imputation_is_translated():
    source = ast.parse((paths.PACKAGE / "imputation" / "limits.py").read_text(encoding="utf-8"))
    said = [
        "".join(part.value if isinstance(part, ast.Constant) else "x" for part in own.values)
        for own in ast.walk(source)
        if isinstance(own, ast.JoinedStr)
    ]
    assert len(said) > 5
    with speaking(language("de")):
        assert [text for text in said if retold(text) == text] == []


@pytest.mark.parametrize(
    ("code", "amount", "share", "date", "times", "more"),
    [
        ("en", "−12,345.6", "5.0%", "1 March 2020", "0.5 years, 1 year", "5 more years, after"),
        ("fr", "−12\u202f345,6", "5,0\xa0%", "1 mars 2020", "0,5 an, 1 an", "5 ans de plus"),
        ("de", "−12.345,6", "5,0\xa0%", "1. März 2020", "0,5 Jahre, 1 Jahr", "5 weitere Jahre"),
        ("es", "−12.345,6", "5,0\xa0%", "1 de marzo de 2020", "0,5 años, 1 año", "5 años más"),
    ],
)
def test_numbers_dates_and_plurals(code, amount, share, date, times, more):
    with speaking(language(code)):
        assert (number(-12345.6, 1), value_of(amount)) == (amount, -12345.6)
        assert (percent(number(5, 1)), day("2020-03-01")) == (share, date)
        assert f"{years(0.5)}, {years(1)}" == times
        assert time_title(6, given=1).startswith(more)


def test_notes_are_translated_with_their_thresholds_and_their_inner_remarks():
    note = (
        "caution: over 2.5% of it is extrapolated past the last follow-up; "
        "in the reference group, aged 75 and over: no one is left at risk (in 3 of 20 imputations)"
    )
    with speaking(language("es")):
        first, second = remarks_of(note)
        assert (is_caution(first), is_caution(second)) == (True, False)
    assert first.startswith("Precaución: más del 2,5\xa0% se extrapola")
    assert second == (
        "En el grupo de referencia, en un grupo de edad, ya no queda nadie en riesgo "
        "(en algunas imputaciones)."
    )


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        (["1", "2"], ["Men", "Women"]),
        (["Female", "Male"], ["Women", "Men"]),
        (["H", "M"], ["Men", "Women"]),
        (["F", "M"], ["Women", "Men"]),
        (["0", "1"], ["0", "1"]),
    ],
)
def test_sexes_are_named_only_where_their_codes_leave_no_doubt(levels, names):
    assert [Labels({}, levels).level("sex", level) for level in levels] == names


@pytest.fixture(scope="module")
def editions(tmp_path_factory):
    patients = made_up_patients({"Localised": 1300, "Regional": 300, "Distant": 8, None: 200})
    asked = {
        "standards": ["icss1"],
        "conditional": [{"given": 1, "more": 5}],
        "window": {"start": "2005-01-01", "end": "2006-06-30"},
        "estimators": {"pohar_perme": {}, "observed": {}, "cause_specific": {}, "log_rank": {}},
    }
    results = analysed(
        "survival", patients, {"level": "Lung"}, for_each={"variable": "site"}, **asked
    )
    folders = {code: tmp_path_factory.mktemp(code) for code in ("en", "de")}
    return {k: (to / "report", publish(to, [results], language=k)) for k, to in folders.items()}


def test_nothing_of_the_main_report_stays_in_english(editions):
    assert left_in_english(editions["en"][1], editions["de"][1]) == set()
    text = " ".join(pdf_text(editions["de"][0]).split())
    for words in (
        "Lunge",
        "Lokalisiert",
        "30. Juni 2006",
        "maschinell",
        "Vorsicht: ",
        "Unterdrückt",
    ):
        assert words in text


def test_a_translation_has_the_same_numbers_in_every_format(editions):
    def numbers(document):
        tables = (own for own in walk(document.sections) if isinstance(own, Table))
        with speaking(document.language):
            cells = [cell for own in tables for row in own.rows for cell in row.cells[1:]]
            return [[value_of(text) for text in (cell.text, *cell.interval)] for cell in cells]

    (english, one), (german, other) = editions.values()
    assert numbers(one) == numbers(other)
    with speaking(other.language):
        assert assert_formats_agree(german)[0] > 200
    assert (english / "estimates.csv").read_bytes() == (german / "estimates.csv").read_bytes()


def test_the_appendix_keeps_english_numbers(editions):
    one, other = (
        [own for own in document.appendix.sections if isinstance(own, Section) and own.is_site]
        for _folder, document in editions.values()
    )
    assert [replace(own, title="") for own in one] == [replace(own, title="") for own in other]


def test_a_registrys_catalogue_goes_over_ours_or_adds_a_language(tmp_path):
    (tmp_path / "fr.po").write_text(HEADER.format("fr") + 'msgid "Men"\nmsgstr "Messieurs"\n')
    forms = "".join(
        f'msgstr[{k}] "{{count}} {word}"\n' for k, word in enumerate(["rok", "lata", "lat"])
    )
    plural = f'msgid "{{count}} year"\nmsgid_plural "{{count}} years"\n{forms}'
    (tmp_path / "pl.po").write_text(HEADER.format("pl") + plural)
    with speaking(language("fr", tmp_path, catalogue="fr.po")):
        assert (_("Men"), _("Women")) == ("Messieurs", "Femmes")
    with speaking(polish := language("pl", tmp_path, catalogue="pl.po")):
        assert [years(n) for n in (1, 3, 5)] == ["1 rok", "3 lata", "5 lat"]
        assert (number(1.5, 1), _("Women")) == ("1,5", "Women")
    assert not polish.is_machine_translated


@pytest.mark.parametrize(
    ("code", "content", "said"),
    [
        ("it", None, "no built-in catalogue for it. Choose one of en, de, es, fr"),
        ("zzz", None, "not a known language"),
        (
            "fr",
            'msgid "by {variables}"\nmsgstr "par {variables.x}"\n',
            r"line 6.* must have: \{vari",
        ),
        ("fr", "a,b\n1,2\n", "not a gettext catalogue"),
    ],
)
def test_a_wrong_language_or_catalogue_is_refused(tmp_path, code, content, said):
    (tmp_path / "own.po").write_text(HEADER.format("fr") + (content or ""))
    with pytest.raises(InputError, match=said):
        language(code, tmp_path, catalogue=content and "own.po")


def test_a_script_that_only_the_machine_has_is_drawn():
    """A missing letter would be the same box whichever it is."""
    if undrawable("कखि"):
        pytest.skip("needs a Devanagari font")

    def ink(text):
        canvas = Canvas(120)
        canvas.text(2, 20, f"West {text}", size=20)
        canvas.height = 40
        return image.imread(io.BytesIO(as_png(canvas.svg())))[..., 0] < 0.5

    one, other, signed = map(ink, ["क", "ख", "कि"])
    assert (one != other).any()
    # Unshaped, the sign would follow the letter and leave it where it was.
    assert (one & ~signed).sum() > 100


@pytest.mark.parametrize(("level", "doubts"), [("Łódź Ελλάδα Київ", 0), ("a\U000e0fff", 1)])
def test_a_label_that_no_font_has_is_warned_of(level, doubts):
    run = SimpleNamespace(config=SimpleNamespace(report=ReportSettings()))
    plan = SimpleNamespace(summary=SimpleNamespace(levels={"region": [level]}), analyses={})
    assert len(font_doubts(run, plan)) == doubts
