"""Searching a compiled program: exact routes, starts, DCA, escapes, polish, bounds, and the policy."""
