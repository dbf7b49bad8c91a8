"""Fresh interpreters, for what cannot be seen from inside the test process."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import dsmodel

PACKAGE = Path(dsmodel.__file__).parent
TESTS = Path(__file__).parents[1]
HANG_SECONDS = 300


def start_python(code, package_root=PACKAGE.parent, **environment):
    """Start `code`. An environment variable given as None is unset."""
    merged = {**os.environ, "PYTHONPATH": f"{package_root}{os.pathsep}{TESTS}", **environment}
    return subprocess.Popen(
        [sys.executable, "-c", dedent(code)],
        cwd=package_root,
        env={name: str(value) for name, value in merged.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    """What the process printed, once it has ended well."""
    try:
        output, errors = process.communicate(timeout=HANG_SECONDS)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output.strip()


def run_python(code, **environment):
    return output_of(start_python(code, **environment))
