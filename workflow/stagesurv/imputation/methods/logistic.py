"""Logistic regression, which is the multinomial model with two levels."""

from dataclasses import replace

from stagesurv.imputation.methods import multinomial

METHOD = replace(multinomial.METHOD, most_levels=2)
