"""The flexible parametric excess hazard model (Nelson et al. 2007), as in Stannard et al. (2022).

options      what a config may ask for
records      the covariates of each group, and the patients who have them all
coarse_times deaths that are known only to the month or year
knots        where the splines of log time bend
design       the model's columns: splines of log time, covariates, and their products
likelihood   the log-likelihood with its gradient and Hessian
shrinkage    the default model's prior
newton       the maximum
models       which model each group gets, and the steps down to simpler ones
populations  the patients over whom predictions are averaged
margins      marginal net survival and excess hazard
lifetime     crude probabilities of death, and life expectancy
curves       one group's measures, with their notes
ratios       excess hazard ratios
wording      the model in the report's methods
estimator    all groups, in one data set after another
"""

from stagesurv.estimation.estimators.flexible_parametric.estimator import FlexibleParametric

ESTIMATOR = FlexibleParametric
