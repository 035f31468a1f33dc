"""Overall, net, cause-specific and competing-risks survival together (Morisot et al. 2015)."""

from stagesurv.reporting.document import Block, Cell, Row, Section, Table, heading
from stagesurv.reporting.exhibits import (
    SINCE_DIAGNOSIS,
    Gallery,
    Record,
    caption,
    compared_curves,
    estimate_cell,
    records_of,
    scale_for,
    times_of,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import method_look
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import years
from stagesurv.reporting.wording import MEASURES

COMPETING = "Competing risks"
MEANINGS = (
    "Overall survival counts every death. Net survival takes away the deaths that the life table "
    "expects. Cause-specific survival censors deaths from other causes. Competing risks is 100 "
    "minus the cumulative incidence of death from the cancer"
)


def side_by_side(analysis: Published, gallery: Gallery) -> list[Block]:
    kinds = _kinds(analysis)
    if COMPETING not in kinds or len(kinds) < 3:
        return []
    data = compared_curves(analysis, kinds, analysis.groups)
    own = data["series"] == COMPETING
    flipped = 100 - data.loc[own, ["value", "upper", "lower"]].to_numpy()
    data.loc[own, ["value", "lower", "upper"]] = flipped
    chart = Lines(
        data=data,
        looks={name: method_look(k, band=True) for k, name in enumerate(kinds)},
        x_label=SINCE_DIAGNOSIS,
        value_label="Survival (%)",
        include=scale_for(MEASURES["survival"], data["value"]),
        reference=100,
    )
    how = analysis.describe(kinds[COMPETING], estimator=False)
    title = f"Kinds of survival{analysis.by_phrase}: {analysis.title}"
    blocks: list[Block] = [
        *gallery.add(chart, "side-by-side", title, how, f"Bands are {analysis.intervals}"),
        Table(
            f"Kinds of survival (%){analysis.by_phrase}: {analysis.title}",
            ["Time", *kinds],
            _rows(analysis, kinds),
            caption(f"{how}; with {analysis.intervals}", MEANINGS),
        ),
    ]
    return [Section("Kinds of survival side by side", f"kinds-{analysis.name}", blocks)]


def _kinds(analysis: Published) -> dict[str, Method]:
    wanted = {
        "Overall": ("observed", "survival"),
        "Net": ("", "net_survival"),
        "Cause-specific": ("cause_specific", "survival"),
        COMPETING: ("cause_specific", "incidence_cancer"),
    }
    kinds: dict[str, Method] = {}
    for name, (estimator, measure) in wanted.items():
        for method in filter(analysis.like_lead, analysis.methods):
            if method.measure == measure and estimator in ("", method.estimator):
                kinds.setdefault(name, method)
    return kinds


def _rows(analysis: Published, kinds: dict[str, Method]) -> list[Row]:
    records = {name: records_of(analysis, analysis.rows(own)) for name, own in kinds.items()}
    records[COMPETING] = {key: _complement(own) for key, own in records[COMPETING].items()}
    rows = []
    for group in analysis.groups:
        rows += [heading(analysis.group_name(group))] if analysis.by else []
        for time in times_of(analysis.rows(kinds[COMPETING])):
            found = (own.get((group, time)) for own in records.values())
            cells = (estimate_cell(record, MEASURES["survival"]) for record in found)
            rows.append(Row([Cell(years(time)), *cells]))
    return rows


def _complement(record: Record) -> Record:
    pairs = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return {**record, **{name: 1 - record[source] for name, source in pairs.items()}}
