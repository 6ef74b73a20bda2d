"""The release, taken from git history, and what it answered."""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

RELEASE = "abcb537"
HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The folder that holds the release's files."""
    command = ["git", "archive", "--format=zip", RELEASE]
    try:
        done = subprocess.run(command, cwd=HERE.parents[1], capture_output=True)
    except FileNotFoundError:
        pytest.skip("git is needed to get the release, and is not installed")
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()
        pytest.skip(f"the released commit {RELEASE} is not in git history here: {cause}")
    folder = tmp_path_factory.mktemp("release")
    zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(folder)
    return folder


@pytest.fixture(scope="session", autouse=True)
def running(release, tmp_path_factory):
    """Start the release's analyses early, so that they run beside the tests of its manual."""
    folder = tmp_path_factory.mktemp("saved")
    command = [sys.executable, "-W", "ignore", HERE / "analyses.py", folder]
    settings = os.environ | {"PYTHONPATH": str(release), "MPLBACKEND": "agg"}
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log) as process,
    ):
        yield process, folder
        process.kill()


@pytest.fixture(scope="session")
def saved(running):
    """The folder where the release saved its answers and pickles."""
    process, folder = running
    assert process.wait() == 0, (folder / "log").read_text(errors="replace")
    return folder


@pytest.fixture(scope="session")
def released(release, saved):
    """The release's answers."""
    answers = pickle.loads((saved / "answers").read_bytes())
    assert Path(answers["file"]).samefile(release / "skfunc/__init__.py")
    return answers
