"""The tutorials run, and print what their prose describes. `tutorials/refresh.py` stores new outputs."""

import re
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")
pytest.importorskip("matplotlib")

FOLDER = Path(__file__).parents[1] / "tutorials"
LESSONS, ANSWERS = sorted(FOLDER.glob("*.ipynb")), sorted(FOLDER.glob("answers/*.ipynb"))
PATHS = LESSONS + ANSWERS
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.relative_to(FOLDER).as_posix())
INDEX = (FOLDER / "README.md").read_text(encoding="utf-8")


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def prose(path):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"]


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
    links = re.findall(r"\]\(([\w./]+\.(?:ipynb|md))[#)]", "".join(prose(path)))
    assert links and all((path.parent / link).exists() for link in links)


def test_the_index_lists_every_notebook():
    assert re.findall(r"\]\((\S+\.ipynb)\)", INDEX) == [path.name for path in LESSONS] != []


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_each_exercise_has_an_answer_elsewhere(path):
    exercises = re.findall(r"^(\d)\. ", prose(path)[-1].partition("## Exercises")[2], flags=re.MULTILINE)
    answers = re.findall(r"^\*\*(\d)\.\*\*", "\n".join(prose(FOLDER / "answers" / path.name)), flags=re.MULTILINE)
    assert exercises == answers != []


def test_each_word_is_first_used_where_the_index_says_that_it_is_defined():
    """A definition is in bold. A heading or a link may announce a word, and so may the rest of its own cell."""
    cells = [
        (number, re.sub(r"^#.*|\[[^]]*\]\(\S+\)", "", text.lower(), flags=re.MULTILINE))
        for number, path in enumerate(LESSONS, 1)
        for text in prose(path)
    ]
    rows = re.findall(r"^\| \[(\d+)\..*\| (.+) \|$", INDEX.lower(), flags=re.MULTILINE)
    assert len(rows) == len(LESSONS)
    for lesson, words in rows:
        for word in words.split(", "):
            number, text = next(cell for cell in cells if re.search(rf"\b{word}", cell[1]))
            assert number == int(lesson) and f"**{word}" in text, word
