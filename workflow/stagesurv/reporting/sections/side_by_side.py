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
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import titled, years
from stagesurv.reporting.wording import MEASURES

COMPETING = N_("Competing risks")
MEANINGS = N_(
    "Overall survival counts every death. Net survival takes away the deaths that the life table "
    "expects. Cause-specific survival censors deaths from other causes. Competing risks is 100 "
    "minus the cumulative incidence of death from the cancer"
)


def side_by_side(analysis: Published, gallery: Gallery) -> list[Block]:
    kinds = _kinds(analysis)
    if _(COMPETING) not in kinds or len(kinds) < 3:
        return []
    data = compared_curves(analysis, kinds, analysis.groups)
    own = data["series"] == _(COMPETING)
    flipped = 100 - data.loc[own, ["value", "upper", "lower"]].to_numpy()
    data.loc[own, ["value", "lower", "upper"]] = flipped
    chart = Lines(
        data=data,
        looks={name: method_look(k, band=True) for k, name in enumerate(kinds)},
        x_label=_(SINCE_DIAGNOSIS),
        value_label=_("Survival (%)"),
        include=scale_for(MEASURES["survival"], data["value"]),
        reference=100,
    )
    how = analysis.describe(kinds[_(COMPETING)], estimator=False)
    title = titled(_("Kinds of survival") + analysis.by_phrase, analysis.title)
    blocks: list[Block] = [
        *gallery.add(chart, "side-by-side", title, how, analysis.bands),
        Table(
            titled(_("Kinds of survival") + f" (%){analysis.by_phrase}", analysis.title),
            [_("Time"), *kinds],
            _rows(analysis, kinds),
            caption(analysis.with_intervals(how), _(MEANINGS)),
        ),
    ]
    return [Section(_("Kinds of survival"), f"kinds-{analysis.name}", blocks)]


def _kinds(analysis: Published) -> dict[str, Method]:
    wanted = {
        _("Overall"): ("observed", "survival"),
        _("Net"): ("", "net_survival"),
        _("Cause-specific"): ("cause_specific", "survival"),
        _(COMPETING): ("cause_specific", "incidence_cancer"),
    }
    kinds: dict[str, Method] = {}
    for name, (estimator, measure) in wanted.items():
        for method in filter(analysis.like_lead, analysis.methods):
            if method.measure == measure and estimator in ("", method.estimator):
                kinds.setdefault(name, method)
    return kinds


def _rows(analysis: Published, kinds: dict[str, Method]) -> list[Row]:
    records = {name: records_of(analysis, analysis.rows(own)) for name, own in kinds.items()}
    competing = _(COMPETING)
    records[competing] = {key: _complement(own) for key, own in records[competing].items()}
    rows = []
    for group in analysis.groups:
        rows += [heading(analysis.group_name(group))] if analysis.by else []
        for time in times_of(analysis.rows(kinds[competing])):
            found = (own.get((group, time)) for own in records.values())
            cells = (estimate_cell(record, MEASURES["survival"]) for record in found)
            rows.append(Row([Cell(years(time)), *cells]))
    return rows


def _complement(record: Record) -> Record:
    pairs = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return {**record, **{name: 1 - record[source] for name, source in pairs.items()}}
