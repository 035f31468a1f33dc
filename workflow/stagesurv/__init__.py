"""Cancer registry survival reports that stay right when stage or cause of death is missing.

For notebooks: `estimate`, one function per estimator (such as `pohar_perme`), and `pool`.
"""

from typing import Any

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Loaded on first use: every job imports this package, and most need none of these.
    if name == "pool":
        from stagesurv.pooling.rubin import pool

        return pool
    from pathlib import Path

    estimator = Path(__file__).parent / "estimation" / "estimators" / name
    is_estimator = not name.startswith("_") and (
        estimator.is_dir() or estimator.with_suffix(".py").is_file()
    )
    if name == "estimate" or is_estimator:
        from stagesurv import notebook

        return notebook.as_function(name) if is_estimator else notebook.estimate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
