"""Fit one candidate to one fold, and score it."""
