import re

import pytest

from stagesurv.commands.compare import compare
from stagesurv.errors import InputError
from stagesurv.reporting.document import Table, walk
from stagesurv.reporting.text import value_of
from tests.reporting.editions import analysed, made_up_patients, publish, save_results
from tests.reporting.formats import web_text

SIZES = {"Localised": 600, "Regional": 400, "Distant": 20, None: 100}


@pytest.fixture(scope="module")
def editions(tmp_path_factory):
    """In the new one, 47 more patients have a stage, and the Regional live twice as long."""
    folder, patients = tmp_path_factory.mktemp("editions"), made_up_patients(SIZES)
    before = [analysed("colon", patients[2:]), analysed("dropped", patients, by=[])]
    patients.loc[patients["stage"] == "Regional", "follow_up"] *= 2
    patients.loc[patients.index[-47:], "stage"] = "Localised"
    after = [analysed("colon", patients, standards=["none", "icss1"])]
    old = save_results(folder / "old", before, publication={"min_patients": 30})
    return old, save_results(folder / "new", after), before, after


def test_the_command_gives_the_largest_shift_first(editions, capsys):
    old, new, before, after = editions
    assert compare(old, new) == 0
    said = capsys.readouterr().out
    keys = ["standard", "stage", "time"]
    shifts = (after[0].tables["estimates"].set_index(keys)["estimate"]).sub(
        before[0].tables["estimates"].set_index(keys)["estimate"]
    )
    _, stage, time = shifts.abs().idxmax()
    bare = re.sub(r" \[\*?[a-z]\]", "", said)
    rows = re.findall(r"Colon, (.+): net survival at (\d+) year.* (\S+)$", bare, re.MULTILINE)
    assert rows[0][:2] == (stage, f"{time:g}")
    sizes = [abs(value_of(change) or 0) for *_, change in rows]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == pytest.approx(100 * shifts.abs().max(), abs=0.1)
    assert "No longer given: Dropped." in said
    assert re.search(r"Colon +1,118 +1,120 +\+2 ", said)
    assert re.search(r"Colon: stage +91\.1 +95\.3 +\+4\.2", said)
    assert re.search(r'analyses.colon.standards +\["none"\] +\["none", "icss1"\]', said)


def test_an_edition_does_not_differ_from_itself(editions, capsys):
    compare(editions[1], editions[1])
    said = capsys.readouterr().out
    assert "none changed" in said
    assert "The settings, input files and software are the same." in said


def test_the_section_keeps_what_the_last_edition_withheld(editions, tmp_path):
    document = publish(tmp_path, editions[3], compare_with=str(editions[0]))
    (section,) = (own for own in document.appendix.sections if own.anchor == "changes")
    shifts, cases, *_ = (block for block in walk([section]) if isinstance(block, Table))
    distant = [row.cells for row in shifts.rows if "Distant" in row.cells[0].text]
    assert {(cells[1].text, cells[3].text) for cells in distant} == {("withheld", "–")}
    assert [cell.text for cell in cases.rows[0].cells[1:4]] == ["1,120", "1,120", "0"]
    assert str(editions[0]) not in web_text(tmp_path / "report")


def test_a_folder_without_results_is_refused(editions, tmp_path):
    with pytest.raises(InputError, match="results folder of a finished run"):
        compare(tmp_path, editions[1])
    (tmp_path / "edition.json").write_text('{"analyses": ["gone"]}')
    with pytest.raises(InputError, match="damaged or incomplete"):
        compare(tmp_path, editions[1])
    (tmp_path / "stagesurv.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="Upgrade stagesurv"):
        compare(tmp_path, editions[1])
