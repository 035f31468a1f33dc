"""The product as plain functions on data frames. The package's top level offers them all."""

from stagesurv.notebook.estimating import estimate

__all__ = ["estimate"]
