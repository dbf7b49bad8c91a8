"""How much work a solve gets, and how its stages share it. A unit of work is about a nanosecond."""

import numpy as np

from dsmodel.solvers.search import Search

WORK_PER_SECOND = 1e9
PASSES = 8000  # over the model: annealing gains little from more
LEAST_WORK = 3e7  # a shorter search saves nothing that a user would notice
MOST_WORK = 2.5e9  # about the longest that a user waits without asking for it
LEAST_PASSES = 100  # however large the model, since fewer do not even finish a descent
CONSTRAINED_FACTOR, CONSTRAINED_WORK = 6, 4e8  # most moves go to mending others, so small models get more
SUBMODULAR_WORK = 2e9  # for an iterative method on a submodular function, which may end in a proof
WORK_PER_CUT_EDGE = 300  # to build a cut and find its flow
FIRST_BOUND_WORK = 1e8  # a bound is worth this wait, however short the search
PROOF_WORK = 4e8  # and a proof this one, if it looks within reach
SURE_PROOF_WORK = 1.5e9  # for a listing whose length is known
POOL_WORK = 3e8  # for the next best points, which the user has asked for
SMALL_GAP = 1e-4  # of the value: with less to gain, more work goes to a proof if anywhere
EXACT_SECONDS = 60.0  # for method="exact" without a time limit

# Shares of a search's work. Annealing and tabu search get all that is left.
RELAXATION_SHARE = 1 / 20  # for the point that is rounded to a start
FIRST_DCA_SHARE, LATER_DCA_SHARE = 1 / 8, 1 / 20  # the first run makes most of the descent
BOUND_SHARE = 1 / 10
EXCHANGE_SHARE = 1 / 50  # for the last descent, since annealing has already tried most exchanges


def default_work(search: Search, size: float, constrained: bool = False) -> float:
    """Some thousands of passes over the model, fewer if it is large; in overtime, all that is left."""
    if search.overtime:
        return max(search.seconds_left, 0.0) * WORK_PER_SECOND
    work = float(np.clip(PASSES * size, LEAST_WORK, MOST_WORK))
    if constrained:
        work = max(work, min(CONSTRAINED_FACTOR * work, CONSTRAINED_WORK))
    return search.options.effort * max(work, LEAST_PASSES * size)
