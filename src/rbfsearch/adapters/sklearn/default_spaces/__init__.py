"""The spaces that are searched when the user gives none, sized to the estimator and its data."""

from rbfsearch.adapters.sklearn.default_spaces.building import build_default_space, default_space

__all__ = ["build_default_space", "default_space"]
