"""The estimators, which turn one data set into curves. Pooling over imputations comes afterwards.

Each module or package in `estimators` is one estimator, under the name that a config uses for it.

What all estimators share:
    analysis             the cohort, the times, the groups and the age standards of an analysis
    estimator            the base class `Estimator`, and its result, the `Curve`
    checks               the check of an analysis's settings against its patients
    contrasts            what a hazard ratio compares

The non-parametric estimators, where each module builds on those above it:
    members              who belongs to a group in each data set of a batch
    piecewise_sums       sums of expected hazards over patients, in linear time
    timeline             a cohort on one grid of times
    heavy_patients       the patients whose Pohar Perme weight has grown large
    group_sums           the sums for one group, which are reused between imputations
    risk_sets            the risk sets that a formula reads
    variances            the variance formulas
    age_standardising    the weighted mean over age groups, and what to do where one runs out
    curve_notes          the notes that say so
    differences          each group's difference from its reference group
    non_parametric       the base class `NonParametric`
    actuarial            life tables with fixed intervals
    avoidable_deaths     the deaths that the reference group's survival would spare

Stage:
    stage_distribution   the share of the patients at each stage
    stage_standardising  net survival with those shares held fixed
"""
