"""Everything about format 1: its names, and how its objects become today's."""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from skfunc._design.basis_functions import Rough
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solver import Fit, Solver
from skfunc._inference.bands.base import Bootstrap
from skfunc._inference.bands.from_refits import RefitReplicates
from skfunc._inference.bands.from_sums import SumsReplicates
from skfunc._input.coordinates import Coordinates
from skfunc._models.fitted import FittedModel
from skfunc._models.regressor import PenalizedFunctionalRegressor, Solution
from skfunc._resampling.refit_path import Refitter
from skfunc._resampling.scheme import SCHEMES
from skfunc._resampling.sums_path import SumsPath
from skfunc._storage import UPGRADES

#: Modules that moved, with their new places.
_MOVED = {
    "_bands.band": "_inference.bands.band",
    "_bands.bootstraps": "_inference.bands.bootstraps",
    "_core.bspline": "_numerics.bspline",
    "_core.draws": "_resampling.draws",
    "_core.sums": "_fit.sums",
    "_design.atoms": "_design.basis_functions",
    "_design.specs": "_design.term_specs",
    "_effect_test.estimator": "_inference.effect_test.estimator",
    "_table.flattener": "_input.flattener",
    "_table.long_table": "_input.long_table",
}


class _Record(SimpleNamespace):
    """The attributes of an object whose class is gone."""


_RENAMED: dict[str, dict[str, type]] = {
    "_bands.advice": {"SubjectFacts": _Record},
    "_bands.band": {"Coordinates": Coordinates},
    "_bands.fast": {"FastReplicates": _Record},
    "_bands.refitted": {"RefittedReplicates": _Record},
    "_core.jackknife": {"Jackknife": _Record},
    "_core.layout": {"Layout": ColumnIndex},
    "_core.solver": {"Fit": Fit, "Solver": _Record},
    "_design.atoms": {"Wiggle": Rough},
    "_resampling.held": {"HeldModel": _Record},
    "_resampling.plain": {"Refitter": Refitter},
}


def _built(cls: type, **attributes: Any) -> Any:
    instance: Any = object.__new__(cls)
    vars(instance).update(attributes)
    return instance


def _regressor(state: dict[str, Any]) -> None:
    if "_model" in state and hasattr(state["_model"], "to_plain"):
        state["_model"].to_raw = vars(state["_model"]).pop("to_plain")


def _bootstrap(state: dict[str, Any]) -> None:
    if "_replicates" not in state:
        return
    old, model = state["_replicates"], FittedModel(state["estimator_"])
    common = {"model": model, "draws": old._draws, "n_usable": old.n_usable}
    if hasattr(old, "_models"):
        models = [FittedModel(estimator) for estimator in old._models]
        new = _built(RefitReplicates, _refitter=old._refitter, _models=models, **common)
    else:
        solver = old._model.solver
        solution = Solution(
            Solver(solver.layout, solver.roughness, solver.smoothing), old._model.fit
        )
        path = _built(
            SumsPath,
            models=[model],
            solutions=[solution],
            data=old._data,
            subjects=old.facts.subjects,
            seed=old._draws.seed,
        )
        computed = {"shifts": old.shifts} if hasattr(old, "shifts") else {}
        scheme = SCHEMES[old._scheme_name]
        new = _built(
            SumsReplicates, path=path, scheme=scheme, runner=old._runner, **common, **computed
        )
    state["_replicates"] = new


def install() -> None:
    """Let pickle find the old names, and upgrade what it loads."""
    for name in {"_bands", "_core", "_effect_test", "_table", *_MOVED, *_RENAMED}:
        module = sys.modules[f"skfunc.{name}"] = ModuleType(f"skfunc.{name}")
        if name in _MOVED:
            moved = vars(import_module(f"skfunc.{_MOVED[name]}"))
            vars(module).update({k: v for k, v in moved.items() if isinstance(v, type)})
        vars(module).update(_RENAMED.get(name, {}))
    UPGRADES.update({PenalizedFunctionalRegressor: _regressor, Bootstrap: _bootstrap})
