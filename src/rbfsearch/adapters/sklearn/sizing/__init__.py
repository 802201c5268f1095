"""Measure the data that reaches an estimator, by which its default space is sized."""
