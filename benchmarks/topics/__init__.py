"""The benchmarks, in the order in which they run."""

from benchmarks.harness import Benchmark
from benchmarks.topics import compiler, constraints, cuts, dense, graphs, intervals, losses, paper, reduction, startup

BENCHMARKS = (
    Benchmark("startup", "import", startup.import_time),
    Benchmark("startup", "kernels", startup.kernels),
    Benchmark("compiler", "classify", compiler.classify),
    Benchmark("compiler", "python-loop", compiler.python_loop),
    Benchmark("cuts", "cut-dense", cuts.dense),
    Benchmark("cuts", "cut-grid", cuts.grid),
    Benchmark("cuts", "segmentation", cuts.segmentation),
    Benchmark("dense", "dca-ls", dense.dca_ls),
    Benchmark("dense", "dca-ls-authors", dense.dca_ls_authors, needs_data=True),
    Benchmark("dense", "ils-100", dense.square),
    Benchmark("dense", "ils-80", dense.underdetermined),
    Benchmark("dense", "ils-400", dense.large),
    Benchmark("dense", "ils-scip", dense.scip),
    Benchmark("dense", "sensing", dense.sensing),
    Benchmark("general", "logistic", losses.logistic),
    Benchmark("general", "robust", losses.robust),
    Benchmark("general", "reduction", reduction.compare),
    Benchmark("graphs", "bqp", graphs.bqp, needs_data=True),
    Benchmark("graphs", "gset", graphs.gset, needs_data=True),
    Benchmark("graphs", "spin-grid", graphs.spin_grid),
    Benchmark("graphs", "uai", graphs.uai, needs_data=True),
    Benchmark("intervals", "boxqp", intervals.boxqp, needs_data=True),
    Benchmark("intervals", "regression", intervals.regression, needs_data=True),
    Benchmark("intervals", "wide-regression", intervals.wide_regression),
    Benchmark("intervals", "path", intervals.path),
    Benchmark("constraints", "facility", constraints.facility),
    Benchmark("constraints", "coverage", constraints.coverage),
    Benchmark("constraints", "knapsack", constraints.knapsack),
    Benchmark("paper", "paper-ils", paper.least_squares),
    Benchmark("paper", "paper-sensing", paper.sensing),
)
