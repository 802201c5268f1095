"""Holds `means`, under the name by which users' pickles know it."""
