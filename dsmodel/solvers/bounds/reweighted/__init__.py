"""Tree-reweighted messages on large, sparse models of pairs, such as images."""
