"""The search on one grid: starts, DCA, escapes, and the policy that combines them."""
