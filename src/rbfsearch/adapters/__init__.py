"""Adapters that run the optimizer inside other libraries."""
