"""The manual and the docstrings run as written. The strict build of the site checks the links."""

import doctest
import importlib
import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import lsmor

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
GENERATE = runpy.run_path(str(DOCS / "generate.py"))
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
}
PACKAGE = Path(lsmor.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
# A manual that can be read in an afternoon. Detail belongs in the docstrings.
MOST_WORDS = 30_000


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    "page", [p for p, text in PAGES.items() if GENERATE["BLOCK"].search(text)], ids=lambda p: p.stem
)
def test_page_runs(page, empty_folder):
    """The blocks of a page share one namespace, and their own asserts are the checks."""
    if page.name == "README.md":  # no other page may need the checkout
        shutil.copytree(ROOT / "data", empty_folder / "data")
    GENERATE["run"](page)


@pytest.mark.parametrize("script", sorted(DOCS.glob("examples/*.py")), ids=lambda p: p.stem)
@pytest.mark.filterwarnings("ignore:The ring form adds an error")
def test_example_runs(script, empty_folder, monkeypatch):
    if script.stem in ("fenicsx_heat", "ngsolve_heat"):
        pytest.skip("tests/interop/test_examples.py runs it where its package is installed")
    monkeypatch.setattr("sys.argv", [script.name, "--quick"])
    GENERATE["run"](script)


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_docstring_examples(module):
    with np.printoptions(legacy=False):  # importing pyyeti changes how NumPy prints
        outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted
    assert not outcome.failed


def test_the_manual_stays_short():
    assert sum(len(text.split()) for text in PAGES.values()) <= MOST_WORDS


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: lsmor\.(\w+)$", "\n".join(PAGES.values()), re.MULTILINE)
    assert sorted(listed) == sorted(lsmor.__all__)


def test_the_bibliography_is_that_of_the_docstrings():
    written = PAGES[DOCS / "bibliography.md"]
    assert written == GENERATE["bibliography"](), "Run python docs/generate.py."
