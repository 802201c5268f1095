"""Radial-basis-function models of the evaluations."""
