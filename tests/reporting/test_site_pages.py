"""The report of a gathered entry, and the order of one that has only analyses."""

import re

import docx
import numpy as np
import pandas as pd
import pypdf
import pytest

from stagesurv.reporting.document import (
    Bullets,
    Cell,
    Figure,
    Notice,
    Row,
    Section,
    Table,
    to_json,
    walk,
)
from stagesurv.reporting.gathered.estimates import ALL, Estimates
from stagesurv.reporting.language import speaking
from stagesurv.reporting.published import Published
from stagesurv.settings.report import Publication, ReportSettings
from stagesurv.studies.populations import nation
from tests.annual.nations import Registry, rows_of
from tests.reporting.editions import publish
from tests.reporting.formats import assert_formats_agree, left_in_english, texts_of

SITES = ["Colon", "Prostate", "Brain"]


@pytest.fixture(scope="module")
def registry():
    """Colon does worse in the North, Prostate did worse at first, and Brain is never staged."""
    cases, rng = nation.simulate(40_000, seed=3).cases, np.random.default_rng(1)
    cases = cases[cases["site"].isin(SITES)].astype({"status": str, "stage": str})
    risk = 0.6 * ((cases["site"] == "Colon") & (cases["region"] == "North"))
    risk += 0.025 * (2022 - cases["diagnosis_date"].dt.year) * (cases["site"] == "Prostate")
    death = cases["diagnosis_date"] + pd.to_timedelta(rng.integers(1, 1400, len(cases)), "D")
    dies = (rng.random(len(cases)) < risk) & (death < cases["exit_date"])
    cases.loc[dies, "exit_date"], cases.loc[dies, "status"] = death, "Dead"
    cases.loc[cases["site"] == "Brain", "stage"] = "Unknown"
    return Registry(cases)


@pytest.fixture(scope="module")
def results(registry):
    asked = {"stage": "stage", "region": "region", "times": [1, 5], "imputation": {"m": 2}}
    return registry.report(levels=SITES, **asked)


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("annual")
    return folder / "report", publish(folder, list(results.values()))


def section(document, title):
    return next(own for own in document.sections if own.title == title)


def of_kind(part, kind):
    return [own for own in walk([part]) if isinstance(own, kind)]


def table(part, title):
    own = next(own for own in of_kind(part, Table) if own.title.startswith(title))
    return {row.cells[0].text: dict(zip(own.columns, row.cells, strict=False)) for row in own.rows}


def told(part):
    return " ".join(item for own in of_kind(part, Bullets) for item in own.items)


def shown(results, **keys):
    rows = rows_of(results, **{"period": "2018-2022", "time": 5, "scenario": "main"} | keys)
    return f"{100 * rows.sort_values('missing_data')['estimate'].iloc[-1]:.1f}"


def most_pages(folder):
    reader = pypdf.PdfReader(folder / "report.pdf")
    starts = [reader.get_destination_page_number(own) for own in reader.outline if "/Title" in own]
    return max(np.diff(starts))


def test_it_runs_by_site_in_a_few_pages(report):
    folder, document = report
    titles = [own.title for own in document.sections]
    assert titles == ["Summary", *SITES, "Data quality", "Methods"]
    assert most_pages(folder) <= 3
    colon = section(document, "Colon")
    assert [own.title for own in colon.sections] == ["By stage", "By age group and region"]


def test_every_format_has_the_same_numbers(report):
    assert assert_formats_agree(report[0])[0] > 1000


def test_the_tables_have_the_analysts_numbers(results, report):
    colon, own = section(report[1], "Colon"), results["annual_report_colon"]
    women = table(colon, "Net survival (%) by sex: ")["Women"]
    assert women["5 years"].text == shown(own, sex="Female")
    more = shown(own, sex="Female", measure="net_survival_given_1", time=6)
    assert women["5 more years, after surviving 1"].text == more
    counts = rows_of(own, period="2018-2022", time=5, sex="Female").iloc[0]
    for column, count in (("diagnosed", counts.n_diagnosed), ("followed", counts.n)):
        assert women[f"Patients {column}"].text == f"{5 * round(count / 5):,}"
    third = table(colon, "Net survival (%) by stage: ")["III"]
    assert third["Men"].text == shown(own, sex="Male", stage="III", missing_data="imputed")
    trend = table(colon, "Net survival (%) by sex, over time")["5 years"]
    assert trend["2008–2012"].text == shown(own, period="2008-2012")
    assert ["Period estimates." in trend[p].notes for p in ("2008–2012", "2018–2022")] == [
        False,
        True,
    ]
    slope = rows_of(own, "trends", time=5)["slope"].item()
    assert float(trend["Change a year (points)"].text.replace("−", "-")) == round(slope, 2)


def test_the_opening_ranks_the_sites_and_tells_only_real_changes(results, report):
    summary = section(report[1], "Summary")
    ranked = table(summary, "Net survival (%) by site")
    assert list(ranked) == ["Prostate", "Colon", "Brain"]
    assert ranked["Colon"]["5 years"].text == shown(results["annual_report_colon"])
    assert list(table(summary, "Net survival (%) at 5 years, over time")) == ["Prostate"]
    assert "Net survival at 5 years, 2003–2017: Survival rose most" in told(summary)
    index = shown(results["annual_report"], measure="survival_index")
    assert f"and {index}% in 2018–2022" in told(summary)


def test_sentences_and_the_funnel_name_the_region_that_stands_out(report):
    folder, document = report
    colon, prostate = (section(document, name) for name in SITES[:2])
    assert "lower than chance explains in North" in told(colon)
    assert "may be down to chance" in told(colon)
    assert "no estimate differed" in told(prostate)
    assert "is more than chance explains" in told(prostate)
    data = pd.read_csv(folder / f"{of_kind(colon, Figure)[-1].path}.csv")
    data = data.rename(columns={"Precision (1 / variance)": "x", "Net survival (%)": "value"})
    dots, outer = data.dropna(subset="name"), data[data["series"] == "99.8%"]
    limit = np.interp(dots["x"].astype(float), outer["x"].astype(float), outer["lower"])
    assert list(dots.loc[dots["value"] < limit, "name"]) == ["North"]


def test_a_site_without_stage_says_so_and_one_of_one_sex_has_one_row(report):
    brain, prostate = (section(report[1], name) for name in ("Brain", "Prostate"))
    assert "By stage" not in [own.title for own in brain.sections]
    assert any("never recorded" in own.text for own in of_kind(brain, Notice))
    assert list(table(prostate, "Net survival (%): ")) == ["All patients"]


def test_complete_records_are_in_the_appendix_alone(report):
    def compares(document):
        rows = (row for own in of_kind(section(document, "Colon"), Table) for row in own.rows)
        return any("complete records" in row.cells[0].text for row in rows)

    assert (compares(report[1]), compares(report[1].appendix)) == (False, True)


def test_slopes_and_flags_do_not_rest_on_what_the_report_withholds(results):
    own = results["annual_report_colon"]
    sizes = rows_of(own, time=5).set_index("period")["n"]
    least = int(sizes.min()) + 1
    rules = ReportSettings(publication=Publication(min_patients=least))
    usual, strict = (Estimates(Published(own, r)) for r in (ReportSettings(), rules))
    assert sizes.idxmin() in usual.slopes[ALL, 1]["periods"]
    assert sizes.idxmin() not in strict.slopes[ALL, 1]["periods"]
    north = frozenset({("region", "North")})
    assert usual.funnel[north, 5]["flag"] == "low"
    assert (north, 5) not in strict.funnel


def test_it_is_wholly_translated(results, report, tmp_path):
    french = publish(tmp_path, list(results.values()), language="fr")
    assert left_in_english(report[1], french) == set()
    assert not re.search(r"\S; ", " ".join(texts_of(to_json(french.sections))))
    with speaking(french.language):
        assert assert_formats_agree(tmp_path / "report")[0] > 500


def test_word_has_styles_header_rows_and_numbered_captions(report):
    folder, document = report
    file = docx.Document(folder / "report.docx")
    styled = [(own.style.name, own.text) for own in file.paragraphs]
    assert [text for style, text in styled if style == "Heading 1"][1:4] == SITES
    exhibits = [own for own in walk(document.sections) if isinstance(own, Table | Figure)]
    captions = [text for style, text in styled if style == "Caption"]
    assert captions == [f"{own.label}. {own.title}" for own in exhibits]
    body = file.element.body
    assert len(body.xpath(".//w:instrText[contains(., 'SEQ ')]")) == len(exhibits)
    assert all(own._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader") for own in file.tables)
    assert len(body.xpath(".//wp:docPr[@descr != '']")) == len(exhibits) - len(file.tables)
    used = set(body.xpath(".//w:pStyle/@w:val | .//w:rStyle/@w:val | .//w:tblStyle/@w:val"))
    assert used <= {own.style_id for own in file.styles}
    assert not body.xpath(".//w:rPr/*[not(self::w:rStyle)]")
    note = "w:p[w:pPr/w:pStyle/@w:val = 'Note']"
    followed = body.xpath(f"{note}[following-sibling::*[1]/self::{note}]")
    assert followed
    assert all(own.pPr.keepNext_val for own in followed)


def test_a_withheld_value_does_not_widen_its_column():
    def widths(*others):
        cells = [Cell("71.1", True, ["61.7", "78.9"]), *others]
        return Table("", ["Stage", "5 years"], [Row([Cell("I"), own]) for own in cells]).widths()

    assert widths(Cell("withheld", True, notes=["Too few."])) == widths()


def test_a_site_is_laid_out_from_views_of_any_variable_beside_plain_analyses(registry, tmp_path):
    each = {"variable": "site", "levels": SITES[:2]}
    window = {"start": "2018-01-01", "end": "2022-12-31"}
    both = {"by": ["region", "sex"], "differences": {"sex": "Male"}}
    analyses = {
        "trend": {"for_each": each | {"window": {"from": 2013, "to": 2022, "years": 5}}},
        "areas": {"for_each": each, "views": {"both": both}, "times": [2]},
        "recent": {"select": {"site": "Colon"}, "window": window, "by": ["sex"]},
        "brain": {"select": {"site": "Brain"}},
    }
    document = publish(tmp_path, list(registry.analyse(analyses=analyses).values()))
    assert [own.title for own in document.sections if own.is_site] == SITES
    colon = section(document, "Colon")
    assert [own.title for own in colon.sections] == ["By region", "Recent", "Over time"]
    assert "North, Men" in table(colon, "Net survival (%) by region and sex")
    assert "Each group minus Men" in of_kind(colon.sections[0], Table)[-1].caption
    assert list(table(colon.sections[-1], "Net")["1 year"]) == ["Time", "2013–2017", "2018–2022"]
    anchors = [
        own.anchor
        for own in walk([*document.sections, *document.appendix.sections])
        if isinstance(own, Section)
    ]
    assert len(set(anchors)) == len(anchors)
    assert all(re.fullmatch(r"[\w-]+", anchor) for anchor in anchors)
    assert_formats_agree(tmp_path / "report")


def test_a_figures_data_file_names_each_axis(report):
    path = of_kind(section(report[1], "Colon"), Figure)[0].path
    data = pd.read_csv(report[0] / f"{path}.csv")
    axes = ["Years since diagnosis", "Period", "Net survival (%)"]
    assert list(data)[:5] == ["panel", "series", *axes]
    assert (data[axes[0]].isna() == data[axes[1]].notna()).all()
