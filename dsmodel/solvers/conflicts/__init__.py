"""Naming a few of an infeasible model's rows that cannot hold together."""
