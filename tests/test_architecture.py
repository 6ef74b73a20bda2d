import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "skfunc"
#: Each folder may import only those before it.
LAYERS = ["_core", "_input", "_table", "_design", "_terms", "_models", "_resampling", "_bands"]
LAYERS += ["_effect_test", "plot", "datasets"]


def imported(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    names = {name for path in (PACKAGE / layer).glob("*.py") for name in imported(path)}
    ours = {name.split(".")[1] for name in names if name.startswith("skfunc")}
    assert ours <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert not [name for name in names if "._" in name and not name.startswith("skfunc")]
    if layer == "_core":
        assert not {name.split(".")[0] for name in names} & {"sklearn", "pandas"}


def test_optional_packages_are_imported_only_when_used():
    code = "import sys, skfunc, skfunc.plot; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
