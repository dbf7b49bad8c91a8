"""Lower bounds: one file for each relaxation."""
