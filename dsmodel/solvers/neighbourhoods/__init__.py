"""Searches for models of a known shape, by moves that keep its blocks feasible and are priced incrementally."""
