"""ICD-10 files some tumours by their morphology, where ICD-O-3 topography has only the organ."""

import re

import numpy as np
import pandas as pd

from stagesurv.reading.codes import icd_test

# Morphologies, the topographies in which they count so, and the ICD-10 code. The first fit holds.
BY_MORPHOLOGY = (
    (("8720-8790",), "C44", "C43"),
    (("9050-9055",), "C38", "C45.0"),
    (("9050-9055",), "C48", "C45.1"),
    (("9050-9055",), None, "C45.9"),
    (("9140-9140",), None, "C46"),
    (("9650-9667",), None, "C81"),
    (("9731-9734",), None, "C90"),
    (("9671-9671", "9760-9764"), None, "C88"),
    (("9811-9819", "9835-9837"), None, "C91.0"),
    (("9823-9823",), None, "C91.1"),
    (("9820-9834", "9940-9940", "9948-9948"), None, "C91.7"),
    (("9800-9809",), None, "C95"),
    (("9863-9863", "9875-9876", "9945-9946"), None, "C92.1"),
    (("9860-9860",), None, "C92.9"),
    (("9840-9931",), None, "C92.0"),
    (("9590-9738",), None, "C85"),
    (("9740-9759",), None, "C96"),
    (("9980-9993",), None, "D46"),
    (("9950-9975",), None, "D47.1"),
)


def with_morphology(topography: pd.Series, morphology: pd.Series) -> pd.Series:
    """ICD-10 codes, fine enough for the built-in groups. A code of ICD-10 itself stays."""
    levels = list(topography.cat.categories)
    codes = topography.cat.codes.to_numpy().astype(np.intp)
    open_ = has_code(topography, ("C00-C42", "C44", "C47-C80"))
    for morphologies, organ, code in BY_MORPHOLOGY:
        own = open_ & has_code(morphology, morphologies)
        if organ:
            own &= has_code(topography, (organ,))
        if own.any():
            levels += [code] * (code not in levels)
            codes[own], open_ = levels.index(code), open_ & ~own
    return pd.Series(pd.Categorical.from_codes(codes, levels), topography.index)


def is_not_malignant(morphology: pd.Series) -> np.ndarray:
    """By the behaviour in such codes as 8500/2 and 85002."""
    fits = [bool(re.search(r"[89]\d{3} ?/? ?[012]", own)) for own in morphology.cat.categories]
    return np.array([*fits, False])[morphology.cat.codes.to_numpy()]


def has_code(column: pd.Series, ranges: tuple[str, ...]) -> np.ndarray:
    tests = [test for own in ranges if (test := icd_test(own))]
    fits = [any(test(level) for test in tests) for level in column.cat.categories]
    return np.array([*fits, False])[column.cat.codes.to_numpy()]
