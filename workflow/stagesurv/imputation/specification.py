"""An analysis's imputation model, with every default written out."""

from typing import Any

from stagesurv.settings.base import Record


class VariableSpecification(Record, frozen=True, kw_only=True):
    method: str
    # The tests of `conditions` that say to whom the variable applies.
    where: list[dict[str, Any]]
    # Each a list of factors, as in `terms`.
    terms: list[list[dict[str, Any]]]


class Specification(Record, frozen=True, kw_only=True):
    m: int
    pooling: str
    outcome: str
    # Those that are imputed, in the order of their visits.
    variables: list[str]
    chained: bool
    iterations: int
    incomplete: int
    models: dict[str, VariableSpecification]
    derived: dict[str, dict[str, Any]]
    by: list[str]
    predictors: dict[str, list[str]]
    notes: list[str]

    def for_drawing(self) -> "Specification":
        """Only what one imputation depends on."""
        return self.but(m=0, pooling="auto")
