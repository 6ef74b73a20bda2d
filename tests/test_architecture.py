import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "skfunc"
#: Each folder may import only those before it.
LAYERS = ["_numerics", "_statistics", "_fit", "_input", "_design", "_terms", "_models"]
LAYERS += ["_questions", "_engines"]
LAYERS += ["_diagnostics", "plot", "_results", "_inference", "datasets", "_legacy"]


def nodes(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    imports = [node for node in nodes(layer) if isinstance(node, ast.ImportFrom)]
    names = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    names |= {a.name for node in nodes(layer) if isinstance(node, ast.Import) for a in node.names}
    ours = {name.split(".")[1] for name in names if name.startswith("skfunc")}
    assert ours <= {"_storage", "_tuning", "_warnings", *LAYERS[: LAYERS.index(layer) + 1]}
    assert not [name for name in names if "._" in name and not name.startswith("skfunc")]
    if layer in ("_numerics", "_statistics", "_fit"):
        assert not {name.split(".")[0] for name in names} & {"sklearn", "pandas"}


@pytest.mark.parametrize("layer", LAYERS[LAYERS.index("_models") + 1 : -1])
def test_the_regressor_is_seen_only_through_the_fitted_model(layer):
    reached = {
        node.attr
        for node in nodes(layer)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
    }
    assert not reached & {"_model", "_coef", "_accept", "_parametrize", "_solve", "_design"}


def test_optional_packages_are_imported_only_when_used():
    code = "import sys, skfunc, skfunc.plot; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
