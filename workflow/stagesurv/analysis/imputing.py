"""Draw imputations, for one analysis or for all the analyses of a site.

Each imputation has a separate random stream, so it is the same whichever job draws it.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from stagesurv.analysis.multi_site.imputation_samples import combine_imputations
from stagesurv.analysis.plan import ImputationSample
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.imputer import Imputer, SharedFit, fit_shared_model
from stagesurv.imputation.specification import Specification
from stagesurv.metadata import Shifts
from stagesurv.randomness import random_stream

# Names some random streams: the seed, and then what they are for, such as an analysis's name.
Stream = tuple[Any, ...]


def impute(
    patients: pd.DataFrame,
    specification: Specification,
    stream: Stream,
    numbers: Iterable[int],
    shifts: Shifts | None = None,
    fitted: SharedFit | None = None,
) -> Iterator[Imputation]:
    """Yield the imputations that have these numbers.

    Args:
        patients: The patients of the imputation model.
        specification: The imputation model.
        stream: What names the random streams, together with each imputation's number.
        numbers: The numbers of the imputations, which count from 1.
        shifts: The shifts of a scenario in which values are missing not at random.
        fitted: The fitted model, if another job has fitted it.
    """
    imputer = Imputer(patients, specification, fitted or fit_shared_model(patients, specification))
    for number in numbers:
        yield imputer.draw(random_stream(*stream, number), shifts)


def fit_site_models(
    samples: Mapping[ImputationSample, pd.DataFrame], specifications: Mapping[str, Specification]
) -> dict[str, SharedFit]:
    """Return the fitted model of each of a site's imputation samples, by the sample's name."""
    return {
        sample.name: fit_shared_model(patients, specifications[sample.name])
        for sample, patients in samples.items()
    }


class SiteImputer:
    """Draws the imputations of a site of a multi-site entry, each combined from its samples'.

    A sample is the patients of one imputation model. A site group has the samples of its members,
    which are the smaller sites within it. A sample's random streams are named by its `stem`, the
    name of its site. So a site group draws for a member exactly what the member's unit draws.

    Args:
        site_patients: A table with the site's variables and their levels.
        samples: The patients of each of its imputation samples.
        specifications: The imputation model of each sample, by the sample's name.
        seed: The config's seed.
        fitted: The fitted models by the sample's name, from `fit_site_models`.
    """

    def __init__(
        self,
        site_patients: pd.DataFrame,
        samples: Mapping[ImputationSample, pd.DataFrame],
        specifications: Mapping[str, Specification],
        seed: int,
        fitted: Mapping[str, SharedFit],
    ) -> None:
        self.site_patients = site_patients
        self.samples = samples
        self.seed = seed
        self.imputers = {
            sample: Imputer(patients, specifications[sample.name], fitted[sample.name])
            for sample, patients in samples.items()
        }

    def draw(self, numbers: Iterable[int], shifts: Shifts | None = None) -> Iterator[Imputation]:
        """Yield the imputations that have these numbers, with a scenario's shifts if given."""
        for number in numbers:
            one_of_each = [
                imputer.draw(random_stream(self.seed, sample.stem, number), shifts)
                for sample, imputer in self.imputers.items()
            ]
            yield combine_imputations(list(self.samples.values()), one_of_each, self.site_patients)
