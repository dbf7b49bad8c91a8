"""A model as the relaxations see it, for tests that call them directly."""

import dsmodel as ds
from dsmodel.solvers.case import Case
from dsmodel.solvers.options import Options
from dsmodel.solvers.search import Search


def case_of(objective, constraints=(), **options):
    program = ds.Problem(ds.Minimize(objective), list(constraints))._plain_compiler.program()
    return Case(Search(program, Options(**options)), program, program.entries.lo, None)
