"""Names of places, codes and months, as people in many countries type them."""

import numpy as np
import pytest

from stagesurv.reading.month_names import month_numbers
from stagesurv.reading.spelling import level_key, transliterated_pairs


def test_levels_that_differ_by_accents_transliteration_or_an_ampersand():
    for pair in (
        *(("Forlì", "Forli"), ("Zürich", "Zuerich"), ("Ålborg", "Aalborg"), ("Łódź", "Lodz")),
        *(
            ("Tromsø", "Tromsö"),
            ("Tyne & Wear", "Tyne and Wear"),
            ("Lot & Garonne", "Lot et Garonne"),
        ),
    ):
        [found] = transliterated_pairs([*pair, "Bern"])
        assert set(found) == set(pair)
    assert not transliterated_pairs(["Baar", "Bar", "Zürich", "Zug", "Ost A West", "Ost Ö West"])


def test_a_cyrillic_c_is_the_same_level_as_a_latin_one():
    assert level_key("\N{CYRILLIC CAPITAL LETTER ES}18.7") == level_key("C187")


@pytest.mark.parametrize(
    ("values", "keys", "codes"),
    [
        (
            ["NA", "SA", "AV", "Forlì", "Forli"],
            {},
            {"na_among_two_letter_codes", "levels_look_alike"},
        ),
        (["NA", "SA", "AV"], {"labels": {"NA": "Naples"}}, set()),
        (["NA", "SA", "AV"], {"missing": ["NA"]}, set()),
        (["NA", "II", "IV", "NO"], {}, set()),
    ],
)
def test_na_among_codes_of_two_letters(folder, values, keys, codes):
    folder.write(folder.cases.assign(region=np.resize(values, len(folder.cases))))
    assert folder.warnings(variables={"region": keys}).keys() == codes


@pytest.mark.slow
def test_the_words_of_a_column_show_the_language_of_its_months():
    for months in (
        {"Jan": 1, "Sept": 9},
        {"mei": 5},
        {"Mrz": 3, "Okt": 10, "Jänner": 1},
        {"févr.": 2, "AOUT": 8, "juil": 7},
        {"maaliskuuta": 3, "marraskuuta": 11},
        {"марта": 3, "декабрь": 12},
        {"listopada": 11, "stycznia": 1},
        {"listopada": 10, "siječnja": 1},
    ):
        assert month_numbers(months) == months
    assert month_numbers(["listopada"]) == {}
    assert month_numbers(["martes", "de", "abril"]) == {"abril": 4}
