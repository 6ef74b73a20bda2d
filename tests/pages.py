"""Run the code on the manual's pages.

`python -m tests.pages [PAGE ...]` writes what each block prints below it, and renews the page's
pictures.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import skfunc

ROOT = Path(__file__).parents[1]
#: A block of code, and the output that the page shows for it. Those marked "py" read real files.
BLOCK = re.compile(
    r"^(?P<source>```(?P<mark>python|py)\n(?P<code>.*?)^```\n)(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.S | re.M,
)


def blocks(page, mark="python"):
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [block for block in found if block["mark"] == mark]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


def outputs(page, mark, folder):
    """Run a page's blocks in turn, and return what each one prints."""
    names, printed = {"pd": pd, "sf": skfunc} if mark == "py" else {}, []
    layout = pd.option_context("display.width", 110, "display.max_columns", 20)
    with contextlib.chdir(folder), layout:
        for block in blocks(page, mark):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(block["code"], str(page), "exec"), names)
            printed.append("".join(f"{x.rstrip()}\n" for x in stream.getvalue().splitlines()))
    plt.close("all")
    return printed


def renew(page):
    with tempfile.TemporaryDirectory() as folder:
        printed = {"python": outputs(page, "python", folder)}
        for picture in Path(folder).glob("*.png"):
            if f"images/{picture.name}" in page.read_text(encoding="utf-8"):
                shutil.copy(picture, ROOT / "docs/images")
    if blocks(page, "py"):
        printed["py"] = outputs(page, "py", ROOT.parent / "shared/data")

    def with_output(block):
        output = printed[block["mark"]].pop(0)
        return block["source"] + (f"\n```text\n{output}```\n" if output else "")

    page.write_text(BLOCK.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(each)
