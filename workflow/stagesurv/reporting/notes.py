"""Notes and cautions beside numbers. Results hold them in English, and they are translated here."""

import re
from collections.abc import Iterable

from stagesurv.publication.support import CAUTION, cautions_in, is_withheld
from stagesurv.reporting.language import N_, _, current, filled, pattern_of, retold
from stagesurv.reporting.text import caution, plain, sentence
from stagesurv.reporting.wording import Labels

# What the package below can say, with a placeholder for each part that varies.
SAID = (
    N_("fewer than {count} patients"),
    N_("fewer than {count} patients with recorded values, as the others' were imputed"),
    N_("fewer than {count} deaths"),
    N_("fewer than {count} patients in an age group"),
    N_("fewer than {count} patients at risk"),
    N_("a standard error above {limit} points"),
    N_("values recorded for under {share}% of its patients, and imputed for the rest"),
    N_("one of the two estimates that it compares is withheld"),
    N_("age groups that weigh much in the standard had nobody at risk, so other ages stand in"),
    N_("age groups were merged, and deaths from other causes differ much by age"),
    N_("it includes patients of ages that the standard was not made for"),
    N_("the model parts from the Pohar Perme estimate, which assumes less and is to be preferred"),
    N_("over {share}% of it is extrapolated past the last follow-up"),
    N_(
        "it counts deaths after the last date on which anyone is known alive, which makes "
        "survival too low"
    ),
    N_("the data cover only part of the period"),
    N_(
        "net survival has risen by more than chance explains, so deaths may have been missed or "
        "the life table may not suit these patients"
    ),
    N_("it rests heavily on a few patients, and is unstable"),
    N_(
        "it rests heavily on a few patients, and is unstable. Use an earlier time, leave out the "
        "oldest ages, or use the flexible parametric model"
    ),
    N_("there are too few deaths for its interval to be trusted"),
    N_(
        "the death rate jumps at some dates, so follow-up seems incomplete for the dead or for "
        "the living"
    ),
    N_("follow-up is known only to the month or year, which is too coarse for it"),
    N_(
        "over {share}% of the patients or deaths are left out for lack of a value, which can bias "
        "it unless the value is imputed"
    ),
    N_("values recorded for under {share}% of those at risk, and imputed for the rest"),
    N_("no patients"),
    N_("no one is left at risk"),
    N_("no one was at risk at some earlier time"),
    N_("no deaths so far, so the standard error and interval say nothing"),
    N_("{remark} (standardisation: auto may give an estimate)"),
    N_("in the reference group, {remark}"),
    N_("in the complete records, {remark}"),
    N_("{remark} (in some imputations)"),
    N_("the estimate could not be computed"),
    N_("at the end of the {scale} scale, so the identity scale was used"),
    N_("fewer than two groups are at risk at any death"),
    N_("patients who died of an unknown cause are left out, which hides deaths"),
    N_("nothing was missing, so nothing was imputed"),
    N_("patients with no recorded {variable} are left out"),
    N_("{variable} is incomplete, and was not imputed"),
    N_("nobody in this group has {variable} recorded, so it was imputed from the other groups"),
    N_("{variable} is never recorded for some {what}, so its imputation extrapolates"),
    N_("outcomes (dead or alive)"),
    N_("years of diagnosis"),
    N_("nobody has {variable} recorded as {levels}, so all were imputed to other levels"),
    N_("the imputation of {variable} does not differ by {others}"),
    N_("too few have {variable} recorded to fit its imputation model"),
    N_(
        "No patient has {variable} recorded as {levels}, and too few have it recorded to rule "
        "that out. Any such patients were imputed to the other levels, whose estimates may be far "
        "off."
    ),
    N_(
        "Too few patients have {variable} recorded to fit its imputation model, so the imputed "
        "estimates may be far off. Analyse more years or sites together."
    ),
    N_(
        "There are too many groups for each to have its own model of {variable}. It does not "
        "differ by {others}, which draws those groups' estimates together. Use `for_each`."
    ),
    N_("the imputation of {variable} ignores survival, which draws the groups together"),
    N_(
        "The imputation of {variable} ignores survival (`outcome: none`), so the groups' "
        "estimates are too much alike. Use the default outcome."
    ),
    N_(
        "Many patients lack {variable} and have {what} for which nobody has it recorded. They are "
        "imputed as if the others' pattern carried over to them."
    ),
    N_("extrapolated past the last follow-up"),
    N_("no one was at risk at some earlier time, so the model bridges the gap"),
    N_("the excess hazard is negative here"),
    N_("the model leaves no survivors"),
    N_("with under {count} years of follow-up, much rests on that extrapolation"),
    N_("the life table does not cover all of the standard's patients"),
    N_(
        "after the last follow-up the excess hazard keeps its trend, but neither rises nor is "
        "negative"
    ),
    N_("after the last follow-up the excess hazard stays constant, and is not negative"),
    N_("after the last follow-up there is no excess hazard"),
    N_("the fit did not converge in every imputation"),
    N_("this group has a model of its own, as one model for all could not be fitted"),
    N_("the model has both age and its groups, so neither has a ratio"),
    N_("one model for all the groups could not be fitted, as when one has no excess deaths"),
    N_("patients with a missing covariate are left out"),
    N_("no complete record has {level}, so such patients count as the reference level"),
    N_("one model for every {variable}"),
    N_("a simpler model was used ({changes}): {remark}"),
    N_("no model could be fitted: {remark}"),
    N_("too few deaths"),
    N_("too few excess deaths"),
    N_("the fit did not converge"),
    N_("the deaths do not tell its terms apart"),
    N_("tied death times leave the baseline {count} df"),
    N_("knots outside the times of death leave the baseline {count} df"),
    N_("no one was diagnosed in the window, so this is a mean over earlier years' survivors"),
    N_("no patients of the standard's ages"),
    N_("age is not in the model, so net survival is not age-standardised"),
    N_(
        "the standard's patients whose {variable} is missing or does not occur in this group are "
        "left out of it"
    ),
    N_("no recorded patient of this group has {level}"),
    N_("{variable} is not in this group's model"),
    N_("{level} lies outside this group's recorded values"),
    N_("The chains are too short to judge their mixing. Raise imputation.iterations."),
    N_(
        "The chains for {variable} have not mixed: R-hat is {value}, above {limit}. Raise "
        "imputation.iterations."
    ),
    N_(
        "The {variable} is missing for every patient with {what}. So {predictor} cannot be a free "
        "predictor: those patients are imputed as if the others' pattern carried over to them."
    ),
    N_("only of those diagnosed in {years}, when {variable} was recorded"),
    N_("a stage has no estimate"),
    N_("too few of the sites have an estimate"),
    N_("small sites without an estimate in every period are left out"),
    N_("only of the sites in this report"),
    N_("no patients have one of the two levels"),
    N_("one of the two values is outside those of the patients"),
    N_("one of the two levels has no deaths"),
    N_("one of the two excess hazards is not positive here"),
    N_("the model has no term for it"),
    N_("the deaths cannot show a change over time"),
    N_("no deaths"),
    N_("nobody in this group was diagnosed in the window"),
    N_("reference-adjusted"),
    N_("Cox model"),
    N_("Pohar Perme"),
    N_("Ederer II"),
    N_("flexible parametric model"),
    N_("crude probabilities of death"),
    N_("Kaplan-Meier and Aalen-Johansen by cause"),
    N_("Kaplan-Meier, all causes"),
    N_("Graffeo's log-rank test"),
)
# A table would have a footnote for every variant of these. estimates.csv has them in full.
GENERAL = {
    r"(sparse age groups|age groups that ran out of patients) were merged.*": N_(
        "sparse age groups were merged"
    ),
    r"standardised by individual weights, as.*": N_(
        "standardised by individual weights, as age groups ran out of patients"
    ),
    r"no patients aged .*stand in.*": N_("an age group had no patients, so the others stand in"),
    r"no patients aged .*extrapolates.*": N_(
        "an age group had no patients, so the model extrapolates"
    ),
    r"\baged [^:]+: ": N_("in an age group, {remark}"),
    r"\d+ of \d+ imputations have no estimate": N_("some imputations have no estimate"),
    r"\(in \d+ of \d+ imputations\)": "(in some imputations)",
}
# These change whom an estimate is about, so they go wherever it goes, as cautions do.
NARROWING = ("only of ", "small sites without ")


def remarks_of(note: str) -> list[str]:
    parts = dict.fromkeys(map(_in_general, plain(note).split("; ")))
    return [_told(part) for part in parts if part]


def _in_general(remark: str) -> str:
    for pattern, general in GENERAL.items():
        remark = re.sub(pattern, general.replace("{remark}", ""), remark)
    return remark


def reworded(remark: str) -> str:
    """In the report's language, and with its label for the variable that the remark names."""
    labels = current().labels
    for message in (own for own in SAID if labels and "{variable}" in own):
        if (found := pattern_of(message).fullmatch(remark)) and found["variable"] in labels:
            variable = Labels(labels).variable(found["variable"])
            return retold(filled(message, **found.groupdict() | {"variable": variable}))
    return retold(remark)


def caution_notes(notes: Iterable[str]) -> list[str]:
    """For whatever is worked out from estimates with these notes."""
    return [caution(reworded(why)) for why in cautions_in(notes)]


def narrowing_notes(notes: Iterable[str]) -> list[str]:
    parts = dict.fromkeys(part for note in notes for part in plain(note).split("; "))
    return [_told(part) for part in parts if part.startswith(NARROWING)]


def withheld_note(reason: str) -> str:
    return _("Withheld: {reason}.", reason=reworded(reason))


def _told(part: str) -> str:
    if part.startswith(f"{CAUTION}: "):
        return caution(reworded(part.partition(": ")[2]))
    return withheld_note(part.partition(": ")[2]) if is_withheld(part) else sentence(reworded(part))
