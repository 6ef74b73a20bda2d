import inspect
import re

import pytest

import skfunc
import skfunc.plot
from tests.pages import PAGES, ROOT, blocks, outputs
from tests.real_data import shared_file

NUMBER = re.compile(r"-?\d+(?:\.\d*)?(?:e[-+]\d+)?")


def assert_output_is_shown(page, mark, folder):
    for block, printed in zip(blocks(page, mark), outputs(page, mark, folder), strict=True):
        shown, advice = block["shown"] or "", f"Run: python -m tests.pages docs/{page.name}"
        assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split(), advice
        # Another LAPACK may turn an eigenvector, which acts as another seed does.
        ours, theirs = ([float(x) for x in NUMBER.findall(text)] for text in (printed, shown))
        assert ours == pytest.approx(theirs, rel=0.05, abs=0.02), advice


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_prints_what_is_shown_and_no_warning(page, tmp_path):
    assert_output_is_shown(page, "python", tmp_path)
    promised = set(re.findall(r'savefig\("(.+?)"', "".join(b["code"] for b in blocks(page))))
    assert promised <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "py")], ids=lambda p: p.name)
def test_recipes_print_what_is_shown_on_their_real_files(page):
    assert all(block["shown"] for block in blocks(page, "py"))
    assert_output_is_shown(page, "py", shared_file("data"))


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
