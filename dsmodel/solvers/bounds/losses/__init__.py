"""Bounds for convex losses of linear forms, on entries with few non-zeros or few values."""
