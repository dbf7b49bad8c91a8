"""Real entries: grids for them, polishing, and best subsets."""
