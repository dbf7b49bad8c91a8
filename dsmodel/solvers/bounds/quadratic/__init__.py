"""Quadratics on discrete domains, convex or not: the semidefinite bound, and enumeration in an ellipsoid."""
