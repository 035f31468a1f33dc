"""Warnings that bear on an analysis's numbers, to stand beside them."""

from collections.abc import Iterator

from stagesurv.analysis.description import MISSING
from stagesurv.reporting.document import Notice
from stagesurv.reporting.language import _
from stagesurv.reporting.notes import reworded
from stagesurv.reporting.publication.counts import filled_variables
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import joined, plain


def cautions(analysis: Published) -> list[Notice]:
    checks = (_above_everyone, _left_out, _removed, _imputation)
    return [Notice(text) for check in checks for text in check(analysis)]


def site_cautions(analysis: Published) -> list[Notice]:
    """For a gathered site, whose other cautions are on the cells that they bear on."""
    return [Notice(text) for check in (_removed, _imputation) for text in check(analysis)]


def _above_everyone(analysis: Published) -> Iterator[str]:
    groups = {
        analysis.group_name(group): None
        for method in analysis.methods
        if method.measure == "net_survival" and analysis.like_lead(method)
        for rows in [analysis.rows(method)]
        for group in analysis.groups_of(rows[rows["estimate"] > 1])
    }
    if groups:
        whom = f" ({'; '.join(groups)})" if analysis.by and len(groups) < 5 else ""
        yield _(
            "Net survival is above 100%{whom}. These patients died less often than the life table "
            "expects, by chance or because they are healthier than the population. If they are, "
            "all their net survival estimates are too high.",
            whom=whom,
        )


def _left_out(analysis: Published) -> Iterator[str]:
    groups = analysis.results.tables["groups"]
    names = [
        analysis.labels.variable(name)
        for name in analysis.by
        if name not in filled_variables(analysis.results) and (groups[name] == MISSING).any()
    ]
    if names:
        yield _(
            "Patients with no recorded {variables} count only among all patients. "
            "If their survival differs from the others', the groups' estimates are biased.",
            variables=joined(names, "or"),
        )


def _removed(analysis: Published) -> Iterator[str]:
    if removal := analysis.settings.remove:
        what = analysis.labels.variable(removal.variable)
        yield _(
            "This is an experiment: some values of {variable} were removed on purpose.",
            variable=what,
        )


def _imputation(analysis: Published) -> Iterator[str]:
    yield from (plain(reworded(own)) for own in analysis.diagnostic("warnings").get("message", []))
