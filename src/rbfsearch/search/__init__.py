"""Criteria that score candidate points, and the solvers that minimise them."""
