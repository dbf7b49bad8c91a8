"""Bounds for models that are convex once their switches are set."""
