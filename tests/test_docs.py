"""The README and the manual say what the code does.

A page's `python` blocks run in order, in one namespace. A `text` block right after one is what it prints,
with `...` for anything left out.
"""

import dataclasses
import doctest
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import dsmodel as ds
from dsmodel.problem import _RUN_OPTIONS, _SEARCH_OPTIONS
from dsmodel.solvers.options import Options

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("[!.]*/README.md"))]
CODE_AND_OUTPUT = re.compile(r"^```python\n(.*?)^```\n(?:\n?```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def short_name(page):
    return page.relative_to(ROOT).as_posix()


def run_blocks(page, namespace):
    """Run each block, and yield the output that the page shows for it, or None."""
    text = read(page)
    for block in CODE_AND_OUTPUT.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's line
        exec(compile(padding + block[1], str(page), "exec"), namespace)
        yield block[2]


def table_rows(page):
    lines = (line for line in read(page).splitlines() if line.startswith("| "))
    return [[cell.strip().strip("`") for cell in line.split("|")[1:-1]] for line in lines]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in MANUAL if "```python" in read(page)], ids=short_name)
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    flags, count = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, 0
    for shown in run_blocks(page, {"__name__": "page"}):
        printed, count = capsys.readouterr().out, count + 1
        plt.close("all")
        assert shown is None or doctest.OutputChecker().check_output(shown, printed, flags), printed
    assert count == read(page).count("```python")


@pytest.mark.parametrize("page", PAGES, ids=short_name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCED.sub("", read(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    readme = read(ROOT / "README.md")
    assert not [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme]


def test_every_public_name_has_a_docstring_with_an_example():
    assert not [name for name in ds.__all__ if not name.isupper() and ">>> " not in (getattr(ds, name).__doc__ or "")]


ATOM_ROWS = [row for row in table_rows(DOCS / "atoms.md") if row[0] != "Atom"]


@pytest.fixture(scope="module")
def atom_names():
    namespace = {}
    list(run_blocks(DOCS / "atoms.md", namespace))
    return namespace


def test_every_atom_is_listed_with_an_example_that_uses_it():
    modules = ("dsmodel.language.atoms", "dsmodel.language.operators")
    public = {name for name in ds.__all__ if getattr(getattr(ds, name), "__module__", "").startswith(modules)}
    examples = {atom.partition("(")[0]: example for atom, _, example, _ in ATOM_ROWS if atom}
    assert set(examples) == public
    assert not [name for name, example in examples.items() if not re.search(rf"\b{name}\(", example)]


@pytest.mark.parametrize(("example", "kind"), [row[2:] for row in ATOM_ROWS])
def test_each_stated_class_is_what_classify_finds(example, kind, atom_names):
    assert ds.classify(eval(example, atom_names)).kind == kind


def test_every_option_is_listed_with_its_default():
    listed = {row[0]: row[1] for row in table_rows(DOCS / "solving.md") if len(row) == 3 and row[0] != "Option"}
    assert set(listed) == {*_SEARCH_OPTIONS, *_RUN_OPTIONS}
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    assert {name: eval(listed[name]) for name in _SEARCH_OPTIONS}.items() <= defaults.items()
