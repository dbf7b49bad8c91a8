"""The mean of a function when each two-valued entry takes its upper value, independently, with a given chance."""
