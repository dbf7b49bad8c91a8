"""Sums of small tables on finite domains: message passing, elimination, and branching on what they leave open."""
