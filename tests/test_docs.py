import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skfunc
import skfunc.plot

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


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


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r":: (skfunc[\w.]+)", (ROOT / "docs/api.rst").read_text(encoding="utf-8"))
    modules = (skfunc, skfunc.plot, skfunc.datasets)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert set(listed) == public - {"skfunc.datasets"}
