"""The public data and reference values that lie beside the checkout, where they do."""

import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
ANALYSES_EXAMPLE = ROOT / "config" / "examples" / "analyses.yaml"
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"

# In CI these tests must run, so there a missing folder fails them.
needs_shared = pytest.mark.skipif(
    not DATA.is_dir() and not os.environ.get("STAGESURV_REQUIRE_ALL"),
    reason="needs the reference data in ../shared",
)


def reference(name):
    return pd.read_csv(SHARED / "reference" / f"{name}.csv", dtype={"group": str})
