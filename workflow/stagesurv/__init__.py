"""Cancer registry survival reports that stay right when stage or cause of death is missing."""

__version__ = "0.1.0"
