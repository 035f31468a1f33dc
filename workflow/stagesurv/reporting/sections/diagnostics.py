from stagesurv.reporting.sections.model_checks import model_checks as diagnostics
