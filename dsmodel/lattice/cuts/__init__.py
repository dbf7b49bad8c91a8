"""Functions of binary nodes, and their minimum cuts."""
