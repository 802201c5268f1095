"""Helpers that know nothing of optimization: array types, argument checks and BLAS threads."""
