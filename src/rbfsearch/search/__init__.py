"""Solvers that minimize an acquisition function over a domain. They know nothing of models."""
