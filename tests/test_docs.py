import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import skfunc
import skfunc.plot
from tests.real_data import shared_file

ROOT = Path(__file__).parents[1]


def python_blocks(page, marks="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{marks})\n(.*?)^```", text, re.S | re.M)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if python_blocks(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = "\n".join(python_blocks(page)), {}
    exec(compile(code, str(page), "exec"), names)
    plt.close("all")
    promised = set(re.findall(r'savefig\("(.+?)"', code))
    assert promised <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", [p for p in PAGES if python_blocks(p, "py")], ids=lambda p: p.name)
def test_recipes_run_on_their_real_files(page, monkeypatch, capsys):
    monkeypatch.chdir(shared_file("data"))
    for block in python_blocks(page, "py"):
        exec(block, {"pd": pd, "sf": skfunc})
        assert capsys.readouterr().out


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r":: (skfunc[\w.]+)", (ROOT / "docs/api.rst").read_text(encoding="utf-8"))
    modules = (skfunc, skfunc.plot, skfunc.datasets)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert set(listed) == public - {"skfunc.datasets"}


def public_methods():
    """Map names to the public methods that skfunc defines, inherited ones included."""
    exported = [getattr(m, name) for m in (skfunc, skfunc.plot) for name in m.__all__]
    return {
        method.__qualname__: method
        for cls in filter(inspect.isclass, exported)
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith("_") and str(getattr(method, "__module__", "")).startswith("skfunc")
    }


@pytest.mark.parametrize("name", sorted(public_methods()))
def test_a_public_method_documents_its_parameters_and_result_with_an_example(name):
    method = public_methods()[name]
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(method.__doc__ or ""), flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    entries = re.findall(r"^\S[^:\n]*", sections.get("Parameters", ""), re.M)
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert documented == inspect.signature(method).parameters.keys() - {"self"}
    assert "Returns" in sections
    assert ">>>" in sections.get("Examples", "")
