"""Greedy selection: picks, the bounds that their gains prove, and the forms whose gains are quick to find."""
