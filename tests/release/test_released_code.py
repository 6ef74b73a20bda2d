"""Code written for a release still runs, though it may get new warnings."""

import ast
import doctest
import inspect
import re
import runpy
import sys
from functools import partialmethod, wraps
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skfunc
from tests.release import analyses
from tests.release.releases import RELEASES, each

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def few_replicates(monkeypatch):
    """Whether code runs does not depend on their number, and most of its time does."""

    def capped(fit):
        @wraps(fit)
        def fit_few(self, *arguments, **options):
            self.set_params(n_resamples=min(self.n_resamples, 19))
            return fit(self, *arguments, **options)

        return fit_few

    for cls in (*analyses.BOOTSTRAPS.values(), skfunc.NoCovariateEffectTest):
        monkeypatch.setattr(cls, "fit", capped(cls.fit))
    power = partialmethod(skfunc.WildBootstrap.power, n_simulations=10)
    monkeypatch.setattr(skfunc.WildBootstrap, "power", power)


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("commit", RELEASES)
def test_all_the_released_code_is_run_with_this_checkout(commit, release, unpack):
    assert Path(skfunc.__file__).samefile(Path(__file__).parents[2] / "skfunc/__init__.py")
    pages = {page for page in release.rglob("*.md") if python_blocks(page)}
    assert pages == {release / page for page in RELEASES[commit].pages}
    run = {
        (unpack(other) / "examples" / f"{name}.py").read_bytes()
        for other, name in each(lambda release: release.examples)
    }
    not_run = {path.stem for path in release.glob("examples/*.py") if path.read_bytes() not in run}
    assert not_run == {"csv_input"}


@pytest.mark.parametrize(("commit", "page"), each(lambda release: release.pages))
@pytest.mark.usefixtures("few_replicates")
def test_a_page_runs(release, page):
    exec(compile("\n".join(python_blocks(release / page)), page, "exec"), {})


@pytest.mark.parametrize("commit", RELEASES)
def test_the_docstring_examples_run(commit, release):
    n_run = 0
    for path in sorted(release.glob("skfunc/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                examples = doctest.DocTestParser().get_examples(ast.get_docstring(node) or "")
                code = "".join(example.source for example in examples)
                exec(compile(code, f"a docstring in {path.name}", "exec"), {})
                n_run += bool(examples)
    assert n_run == RELEASES[commit].n_docstrings


@pytest.mark.parametrize(("commit", "name"), each(lambda release: release.examples))
@pytest.mark.usefixtures("few_replicates")
def test_an_example_runs(commit, release, name, monkeypatch, capsys):
    monkeypatch.syspath_prepend(release / "examples")
    monkeypatch.setattr(sys, "argv", [name, *RELEASES[commit].examples[name]])
    # The examples' CSV reader must come from the release, and must not outlive this test.
    monkeypatch.setitem(sys.modules, "csv_input", None)
    del sys.modules["csv_input"]
    runpy.run_path(str(release / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("commit", RELEASES)
def test_names_methods_and_signatures_are_kept(released):
    today = analyses.signatures()
    assert not released["signatures"].keys() - today.keys()
    for name, old in released["signatures"].items():
        if old is not None:
            old_names = {parameter[0] for parameter in old}
            kept = [p for p in today[name] if p[0] in old_names or not is_optional_keyword(*p[1:])]
            # An argument that was required may gain a default.
            required = {p[0]: p[2] for p in old if p[2] == repr(inspect.Parameter.empty)}
            assert [(n, kind, required.get(n, default)) for n, kind, default in kept] == old, name
    assert issubclass(skfunc.CoverageWarning, UserWarning)


def is_optional_keyword(kind, default):
    has_default = default != repr(inspect.Parameter.empty)
    return kind == "VAR_KEYWORD" or (kind == "KEYWORD_ONLY" and has_default)


@pytest.mark.parametrize("commit", RELEASES)
def test_attributes_are_kept(commit, released):
    today = RELEASES[commit].analyses.attributes()
    for name, old in released["attributes"].items():
        assert not set(old) - set(today[name]), name
    # It is unpacked, so it can gain no field.
    assert analyses.reshaped()._fields == released["fields"]
