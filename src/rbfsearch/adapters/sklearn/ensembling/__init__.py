"""Average the models that a search has fitted."""
