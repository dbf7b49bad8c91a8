"""Pricing and making moves on a grid, in compiled code."""
