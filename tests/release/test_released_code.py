"""Code written for the release still runs, though it may get new warnings."""

import ast
import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skfunc
from tests.release import analyses

pytestmark = pytest.mark.filterwarnings("ignore")

PAGES = ["README.md", "docs/data.md", "docs/getting-started.md", "docs/performance.md"]
PAGES += ["docs/recipes.md"]
EXAMPLES = {
    "activity_study": ["--resamples", "39"],
    "gait_study": [],
    "gradient_boosting": [],
    "grid_search": [],
    "irregular_long_data": [],
}


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def test_all_the_released_code_is_run_with_this_checkout(release):
    assert Path(skfunc.__file__).samefile(Path(__file__).parents[2] / "skfunc/__init__.py")
    pages = {page for page in release.rglob("*.md") if python_blocks(page)}
    assert pages == {release / page for page in PAGES}
    assert {path.stem for path in release.glob("examples/*.py")} == {*EXAMPLES, "csv_input"}


@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs(release, page):
    exec(compile("\n".join(python_blocks(release / page)), page, "exec"), {})


def test_the_docstring_examples_run(release):
    n_run = 0
    for path in sorted(release.glob("skfunc/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                examples = doctest.DocTestParser().get_examples(ast.get_docstring(node) or "")
                code = "".join(example.source for example in examples)
                exec(compile(code, f"a docstring in {path.name}", "exec"), {})
                n_run += bool(examples)
    assert n_run == 14


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(release, name, monkeypatch, capsys):
    monkeypatch.syspath_prepend(release / "examples")
    monkeypatch.setattr(sys, "argv", [name, *EXAMPLES[name]])
    # The examples' CSV reader must come from the release, and must not outlive this test.
    monkeypatch.setitem(sys.modules, "csv_input", None)
    del sys.modules["csv_input"]
    runpy.run_path(str(release / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out


def test_names_methods_and_signatures_are_kept(released):
    today = analyses.signatures()
    assert not released["signatures"].keys() - today.keys()
    for name, old in released["signatures"].items():
        if old is not None:
            old_names = {parameter[0] for parameter in old}
            kept = [p for p in today[name] if p[0] in old_names or not is_optional_keyword(*p[1:])]
            assert kept == old, name
    assert issubclass(skfunc.CoverageWarning, UserWarning)


def is_optional_keyword(kind, default):
    has_default = default != repr(inspect.Parameter.empty)
    return kind == "VAR_KEYWORD" or (kind == "KEYWORD_ONLY" and has_default)


def test_attributes_are_kept(released):
    today = analyses.attributes()
    for name, old in released["attributes"].items():
        assert not set(old) - set(today[name]), name
    # It is unpacked, so it can gain no field.
    assert analyses.reshaped()._fields == released["fields"]
