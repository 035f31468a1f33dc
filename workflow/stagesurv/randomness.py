"""Random streams that depend on what they are for, never on job order or the number of cores."""

import hashlib
import json

import numpy as np


def random_stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The stream of, say, (seed, analysis name, imputation number)."""
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
