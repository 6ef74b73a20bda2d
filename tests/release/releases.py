"""What is pinned of each release.

Run as a module, it saves the answers and pickles of whichever skfunc is first on the path.
"""

import pickle
import sys
from collections.abc import Collection
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import joblib

import skfunc
from tests.release import analyses, design_analyses, formula_analyses
from tests.release.analyses import plain, reshaped, signatures


class Release(NamedTuple):
    #: It has ANALYSES, STORED, ask_stored, refit and attributes.
    analyses: ModuleType
    pages: list[str]
    #: Each example, with its arguments. One that an earlier release had unchanged may be left out.
    examples: dict[str, list[str]]
    n_docstrings: int
    #: Stored estimators whose numbers are promised only until they are fitted again.
    may_fit_otherwise: Collection[str] = ()
    not_fitted_again: Collection[str] = ()
    #: Stored bootstraps that also get the questions of its ask_defaults.
    asked_by_default: Collection[str] = ()
    #: To save time, others of their kinds stand for these in the test of storing again.
    not_stored_again: Collection[str] = ()

    def fitted_again(self):
        estimators = [name for name, (case, _) in self.analyses.STORED.items() if case]
        return [name for name in estimators if name not in self.not_fitted_again]

    def stored_again(self):
        return [name for name in self.analyses.STORED if name not in self.not_stored_again]


PAGES = ["README.md", "docs/data.md", "docs/getting-started.md", "docs/performance.md"]
PAGES += ["docs/recipes.md"]
FEW = ["--resamples", "39"]
EXAMPLES = {
    "activity_study": FEW,
    "gait_study": [],
    "gradient_boosting": [],
    "grid_search": [],
    "irregular_long_data": [],
}
FORMULA_PAGES = [*PAGES, "docs/families.md", "docs/formulas.md", "docs/plots.md"]
FORMULA_EXAMPLES = {"active_minutes": FEW, "photometry_cue": FEW}
DESIGN_PAGES = ["channels", "effect", "groups", "power", "size", "unusual", "when", "where"]
RELEASES = {
    "abcb537": Release(analyses, PAGES, EXAMPLES, n_docstrings=14),
    "3d2beaf": Release(
        formula_analyses,
        [*FORMULA_PAGES, "docs/questions.md"],
        EXAMPLES | FORMULA_EXAMPLES,
        n_docstrings=15,
        may_fit_otherwise=formula_analyses.MAY_FIT_OTHERWISE,
        not_fitted_again=formula_analyses.NOT_FITTED_AGAIN,
        asked_by_default=formula_analyses.STORED_BOOTSTRAPS,
    ),
    "3164274": Release(
        design_analyses,
        [*FORMULA_PAGES, *(f"docs/{page}.md" for page in DESIGN_PAGES)],
        FORMULA_EXAMPLES | {"erp_factorial": FEW, "gait_channels": [], "normative_gait": []},
        n_docstrings=70,
        may_fit_otherwise=design_analyses.MAY_FIT_OTHERWISE,
        not_fitted_again=design_analyses.TWINS,
        asked_by_default=design_analyses.ASKED_BY_DEFAULT,
        not_stored_again=design_analyses.NOT_STORED_AGAIN,
    ),
}


def each(names_in):
    """Pair the commit of every release with each of its names."""
    return [(commit, name) for commit, release in RELEASES.items() for name in names_in(release)]


def save(commit):
    release = RELEASES[commit]
    own = release.analyses
    answers = {"file": skfunc.__file__, "signatures": signatures(), "attributes": own.attributes()}
    answers |= {"fields": reshaped()._fields, "stored": {}, "defaults": {}}
    answers["analyses"] = {name: plain(analysis()) for name, analysis in own.ANALYSES.items()}
    for name, (case, make) in own.STORED.items():
        item = make()
        # Store it first: questions may fill its caches.
        Path(f"{name}.pickle").write_bytes(pickle.dumps(item))
        joblib.dump(item, f"{name}.joblib")
        answers["stored"][name] = plain(own.ask_stored(name, item))
        if name in release.asked_by_default:
            answers["defaults"][name] = plain(own.ask_defaults(item, case))
    Path("answers").write_bytes(pickle.dumps(answers))


def store_again(folder):
    for path in Path(folder).glob("*.pickle"):
        Path(path.name).write_bytes(pickle.dumps(pickle.loads(path.read_bytes())))
    Path("answers").write_bytes(pickle.dumps({"file": skfunc.__file__}))


if __name__ == "__main__":
    {"save": save, "store_again": store_again}[sys.argv[1]](sys.argv[2])
