"""Relaxations for real entries: intervals for any formula, and a semidefinite program for quadratics."""
