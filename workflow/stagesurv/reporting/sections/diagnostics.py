"""What is missing, and whether its imputation can be trusted.

These tables cross variables that the ledger does not track, so they show shares and rounded counts.
"""

from collections.abc import Iterator

import pandas as pd

from stagesurv.reporting.document import (
    Block,
    Bullets,
    Cell,
    Paragraph,
    Row,
    Table,
    heading,
    narrowed,
)
from stagesurv.reporting.exhibits import Gallery, caption
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.imputation_figures import distributions, traces
from stagesurv.reporting.sections.model_checks import model_checks
from stagesurv.reporting.text import NO_VALUE, capitalised, number, p_value, plain
from stagesurv.reporting.wording import estimator_title, measure_of

MOST_PATTERNS, MOST_COLUMNS = 10, 8


def diagnostics(analysis: Published, gallery: Gallery) -> list[Block]:
    return [*model_checks(analysis, gallery), *imputation_checks(analysis, gallery)]


def imputation_checks(analysis: Published, gallery: Gallery) -> list[Block]:
    is_few = analysis.facts["followed"] < analysis.rules.least_patients
    if not analysis.imputed_variables or analysis.diagnostic("missing").empty or is_few:
        return []
    notes = [plain(note) for note in analysis.facts["imputation"]["notes"]]
    return [
        *_missing(analysis),
        *_patterns(analysis),
        *_baselines(analysis),
        *_tests(analysis),
        *_predictors(analysis),
        *([Bullets(notes)] if notes else []),
        *distributions(analysis, gallery),
        *traces(analysis, gallery),
        *_information(analysis),
    ]


def _missing(analysis: Published) -> Iterator[Table]:
    rules, convergence = analysis.rules, analysis.diagnostic("convergence")
    r_hat = (
        dict(zip(convergence["variable"], convergence["r_hat"], strict=True))
        if len(convergence)
        else {}
    )
    rows = [
        Row(
            [
                Cell(analysis.labels.title(own.variable)),
                *(Cell(rules.rounded(count), True) for count in (own.patients, own.missing)),
                rules.share_cell(own.missing, own.patients),
                Cell(own.method),
                *([Cell(number(min(r_hat[own.variable], 99), 2), True)] if r_hat else []),
            ]
        )
        for own in analysis.diagnostic("missing").itertuples()
    ]
    columns = [
        "Variable",
        "Applies to",
        "Missing",
        "Missing (%)",
        "Method",
        *["R-hat"] * bool(r_hat),
    ]
    remark = caption(_rounding(analysis), "R-hat should be at most 1.1" * bool(r_hat))
    yield Table(f"What was imputed: {analysis.title}", columns, rows, remark)


def _patterns(analysis: Published) -> Iterator[Table]:
    if len(analysis.imputed_variables) < 2:
        return
    patterns, rules = analysis.diagnostic("patterns"), analysis.rules
    shown = patterns[~rules.is_small(patterns["patients"])].head(MOST_PATTERNS)
    counts = [
        (", ".join(map(analysis.labels.title, own.pattern.split(", "))) or "Nothing", own.patients)
        for own in shown.itertuples()
    ]
    total = patterns["patients"].sum()
    if rest := total - shown["patients"].sum():
        counts.append(("Any other pattern", rest))
    rows = [
        Row([Cell(plain(name)), Cell(rules.rounded(n), True), rules.share_cell(n, total)])
        for name, n in counts
    ]
    title = f"The commonest patterns of missing values: {analysis.title}"
    yield Table(title, ["Missing", "Patients", "%"], rows, caption(_rounding(analysis)))


def _baselines(analysis: Published) -> Iterator[Table]:
    """For the variables that the estimates rest on; Dixon's table covers the rest."""
    baseline, labels = analysis.diagnostic("baseline"), analysis.labels
    used = {
        *analysis.facts.get("described_by", analysis.by),
        *(analysis.settings.within or ()),
        "cause",
    }
    for name, derived in reversed(analysis.facts["imputation"]["derived"].items()):
        used.update(derived["inputs"] if name in used else ())
    for variable in (v for v in analysis.imputed_variables if v in used):
        rows = []
        for name, own in baseline[baseline["variable"] == variable].groupby(
            "characteristic", sort=False
        ):
            if len(own) < 2:
                continue
            rows.append(heading(labels.title(str(name))))
            sides = [analysis.rules.shares(own[side]) for side in ("observed", "missing")]
            for level, *shares in zip(own["level"], *sides, strict=True):
                cells = [
                    analysis.rules.hidden_cell() if pd.isna(s) else Cell(number(s), True)
                    for s in shares
                ]
                rows.append(Row([Cell(capitalised(labels.level(str(name), level))), *cells]))
        whom = "Deaths" if variable == "cause" else "Patients"
        title = f"{whom} with and without a recorded {labels.variable(variable)}: {analysis.title}"
        if rows:
            yield Table(title, ["Characteristic", "Recorded (%)", "Not recorded (%)"], rows)


def _tests(analysis: Published) -> Iterator[Block]:
    dixon, little = analysis.diagnostic("dixon"), analysis.diagnostic("little")
    if len(dixon):
        cells = {
            (own.characteristic, own.variable): Cell(p_value(own.p_value), True)
            for own in dixon.itertuples()
        }
        remark = (
            "Each p-value compares the patients with and without the column's variable: by "
            "Mann-Whitney's test for numbers, and Fisher's exact test for levels. Small ones show "
            "that it is not missing completely at random, so complete records may be biased."
        )
        yield from _matrix(analysis, "Dixon's comparisons", "Compared on", cells, remark)
    for own in little.itertuples():
        p = p_value(own.p_value)
        yield Paragraph(
            f"Little's test of missing completely at random gives χ² = {number(own.chi2, 1)} on "
            f"{number(own.df)} degrees of freedom, p {p if p.startswith('<') else '= ' + p}."
        )


def _predictors(analysis: Published) -> Iterator[Table]:
    used = analysis.diagnostic("predictors")
    if len(analysis.imputed_variables) > 1 and len(used):
        cells = {(own.predictor, own.variable): Cell("yes", True) for own in used.itertuples()}
        remark = "Each column is imputed from the rows marked, in the order of the columns."
        yield from _matrix(analysis, "The predictor matrix", "Predictor", cells, remark)


def _matrix(
    analysis: Published, title: str, corner: str, cells: dict[tuple[str, str], Cell], remark: str
) -> list[Table]:
    variables, labels = analysis.imputed_variables, analysis.labels
    rows = [
        Row(
            [
                Cell(labels.title(name)),
                *(cells.get((name, v), Cell(NO_VALUE, True)) for v in variables),
            ]
        )
        for name in dict.fromkeys(name for name, _ in cells)
    ]
    columns = [corner, *map(labels.title, variables)]
    return narrowed(Table(f"{title}: {analysis.title}", columns, rows, remark), MOST_COLUMNS)


def _information(analysis: Published) -> Iterator[Table]:
    information = analysis.results.tables.get("information", pd.DataFrame())
    rows = [
        Row(
            [
                Cell(
                    capitalised(
                        f"{measure_of(own.estimator, own.measure).name} "
                        f"({estimator_title(own.estimator)})"
                    )
                ),
                *(Cell(number(100 * share), True) for share in (own.median_fmi, own.largest_fmi)),
                Cell(number(100 * own.relative_efficiency, 1), True),
                *(Cell(number(m), True) for m in (own.m, own.recommended_m)),
            ]
        )
        for own in information.itertuples()
        if own.largest_fmi > 0
    ]
    if rows:
        columns = [
            "Measure",
            "Median FMI (%)",
            "Largest FMI (%)",
            "Efficiency (%)",
            "m",
            "Advised m",
        ]
        remark = (
            "FMI is the fraction of missing information. Efficiency is relative to endless "
            "imputations, at the largest FMI. The advised m is that percentage, and at least 20."
        )
        yield Table(f"Were there enough imputations? {analysis.title}", columns, rows, remark)


def _rounding(analysis: Published) -> str:
    return f"Counts are {analysis.rules.rounding_note}" * analysis.rules.hides_counts
