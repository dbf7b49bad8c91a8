"""The statuses of a result. They are plain strings."""

OPTIMAL = "optimal"
LOCAL_OPTIMUM = "local_optimum"
LIMIT = "limit"
FEASIBLE = "feasible"  # of a runner-up in a pool
INFEASIBLE = "infeasible"
NO_FEASIBLE_POINT = "no_feasible_point"
UNBOUNDED = "unbounded"
