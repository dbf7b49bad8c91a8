"""Balanced partitions of sparse graphs, by coarsening, moves of single vertices, and cuts along the boundary."""
