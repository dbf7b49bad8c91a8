"""Branch and bound: the tree, how workers share it, and how much of a solve it gets."""
