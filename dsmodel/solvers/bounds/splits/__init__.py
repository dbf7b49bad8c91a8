"""Bounds from the split F = G - H: each term is replaced by a modular function that lies below it."""
