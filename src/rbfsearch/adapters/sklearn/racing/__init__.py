"""Give each candidate only the work that is needed to judge it."""
