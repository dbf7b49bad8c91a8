"""Making a model smaller before the search."""
