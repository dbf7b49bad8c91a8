"""Fitting a step function to a chain of real entries, exactly, with a price or a limit on its jumps."""
