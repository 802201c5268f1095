"""Decide which candidate is fitted to which fold, and when the search ends."""
