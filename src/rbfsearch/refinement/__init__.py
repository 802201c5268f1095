"""Local models around the best point, and the radius within which they are trusted."""
