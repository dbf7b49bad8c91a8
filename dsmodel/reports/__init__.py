"""Findings put into words and expressions: verdicts, explanations, and G and H."""
