"""Relabelling entries and swapping their labels, with a table of gains: assignments, teams, knapsacks and tours."""
