"""The releases, taken from git history, and what they answered.

A test names its release in the parameter `commit`.
"""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def unpack(tmp_path_factory):
    @cache
    def unpack(commit):
        # A release's own tests would hide these from the process that runs it.
        command = ["git", "archive", "--format=zip", commit, ".", ":!tests"]
        try:
            done = subprocess.run(command, cwd=ROOT, capture_output=True)
        except FileNotFoundError:
            pytest.skip("git is needed to get the release, and is not installed")
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip()
            pytest.skip(f"the released commit {commit} is not in git history here: {cause}")
        folder = tmp_path_factory.mktemp("release")
        zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(folder)
        return folder

    return unpack


@pytest.fixture(scope="session")
def run(unpack, tmp_path_factory):
    """Run a job of releases.py once with a release's code, and return the folder it filled."""

    @cache
    def outcome(commit, *job):
        folder, path = tmp_path_factory.mktemp("saved"), [str(unpack(commit)), str(ROOT)]
        command = [sys.executable, "-W", "ignore", "-m", "tests.release.releases", *job]
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
        return folder, subprocess.run(command, cwd=folder, env=settings, capture_output=True)

    def run(commit, *job):
        folder, done = outcome(commit, *job)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        assert Path(answers_in(folder)["file"]).samefile(unpack(commit) / "skfunc/__init__.py")
        return folder

    return run


@cache
def answers_in(folder):
    return pickle.loads((folder / "answers").read_bytes())


@pytest.fixture
def release(commit, unpack):
    """The folder that holds the release's files."""
    return unpack(commit)


@pytest.fixture
def saved(commit, run):
    """The folder where the release saved its answers and pickles."""
    return run(commit, "save", commit)


@pytest.fixture
def released(saved):
    """The release's answers."""
    return answers_in(saved)


@pytest.fixture
def passed_on(saved, later, run):
    """The folder where the release `later` stored the release's pickles again."""
    return run(later, "store_again", saved)
