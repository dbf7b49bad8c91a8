"""The canonical form: a circuit of gates, its terms sorted into families, and the program that solvers see."""
