"""The tutorials run, and print what their prose describes. `tutorials/refresh.py` stores new outputs."""

import re
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")
pytest.importorskip("matplotlib")

FOLDER = Path(__file__).parents[1] / "tutorials"
PATHS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def printed(cell, stream="stdout"):
    return "".join(output.text for output in cell.outputs if output.get("name") == stream)


def picture_count(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.outputs)


@pytest.fixture(scope="module")
def fresh_cells(tmp_path_factory):
    """Each notebook's code cells, run again. They share a kernel, since starting one is slow."""
    folder, new_cell = str(tmp_path_factory.mktemp("tutorials")), nbformat.v4.new_code_cell
    cells = {path: [new_cell(cell.source) for cell in code_cells(nbformat.read(path, 4))] for path in PATHS}
    joined = nbformat.v4.new_notebook()
    for own in cells.values():
        joined.cells += [new_cell("%reset -f"), *own]
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)  # the kernel must pick its own, to capture pictures
        patch.setenv("IPYTHONDIR", folder)
        nbclient.NotebookClient(joined, timeout=600, allow_errors=True).execute(cwd=folder)
    return cells


@each_notebook
def test_a_fresh_run_agrees_with_the_stored_outputs(path, fresh_cells):
    for old, new in zip(code_cells(nbformat.read(path, 4)), fresh_cells[path], strict=True):
        errors = [line for output in new.outputs for line in output.get("traceback", [])]
        assert new.execution_count and not errors, "\n".join(errors)
        assert picture_count(new) == picture_count(old), old.source
        if "exact" in old.metadata.get("tags", []):
            assert printed(new) == printed(old), old.source


@each_notebook
def test_the_stored_notebook_is_fit_to_read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert path.stat().st_size < 250_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(printed(cell, "stderr") for cell in cells)
    assert not any(re.search(r"(^|\s)/\w+/", printed(cell)) for cell in cells)
    prose = "".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert all((FOLDER / link).exists() for link in re.findall(r"\]\((\S+\.ipynb)\)", prose))


def test_the_index_lists_every_notebook():
    links = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert links == [path.name for path in PATHS] != []
