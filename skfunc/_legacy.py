"""Everything about format 1: its names, and how its objects become today's."""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from skfunc._design.basis_functions import Rough
from skfunc._design.factored import Factored
from skfunc._design.term_function import learn_means
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.families import GAUSSIAN
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums_model import SumsModel
from skfunc._inference.bands.base import Bootstrap
from skfunc._inference.bands.from_refits import RefitReplicates
from skfunc._inference.bands.from_sums import SumsReplicates
from skfunc._inference.effect_test.estimator import NoCovariateEffectTest
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME
from skfunc._models.fitted import FittedModel
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._resampling.refit_path import Refitter
from skfunc._resampling.scheme import SCHEMES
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


class _SplineSpec:
    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__ = SplineSpec  # type: ignore[assignment]
        vars(self).update(state, by=() if state["by"] is None else (state["by"],))


_RENAMED: dict[str, dict[str, type]] = {
    "_bands.advice": {"SubjectFacts": _Record},
    "_bands.band": {"Coordinates": Coordinates},
    "_bands.fast": {"FastReplicates": _Record},
    "_bands.refitted": {"RefittedReplicates": _Record},
    "_core.jackknife": {"Jackknife": _Record},
    "_core.layout": {"Layout": ColumnIndex},
    "_core.solver": {"Fit": Fit, "Solver": _Record},
    "_design.atoms": {"Wiggle": Rough},
    "_design.specs": {"SplineSpec": _SplineSpec},
    "_resampling.held": {"HeldModel": _Record},
    "_resampling.plain": {"Refitter": Refitter},
}


def _built(cls: type, **attributes: Any) -> Any:
    instance: Any = object.__new__(cls)
    vars(instance).update(attributes)
    return instance


def _regressor(state: dict[str, Any]) -> None:
    state.update(family="gaussian", correlation="independent")
    if "_model" not in state:
        return
    state.update(_family=GAUSSIAN, correlation_=0.0)
    terms = state["_model"]
    terms._change = vars(terms).pop("to_plain")
    # The data are gone, so smooths of covariates are centred over the range of their knots.
    axes = {
        key: np.linspace(margin.low, margin.high, 101)
        for term, spec in terms.splines.items()
        for key, margin in zip(terms.axis_keys(term), spec.margins, strict=True)
    }
    named = [key for key in axes if key.rstrip("'") == TIME]
    times = {key: axes.pop(key) for key in named or ([] if state["_n_points"] else list(axes)[:1])}
    learn_means(terms, _built(Factored, values=axes, times=times), np.ones(101))


def _test(state: dict[str, Any]) -> None:
    state.update(statistic="integrated", _statistic="integrated")


def _bootstrap(state: dict[str, Any]) -> None:
    if "_replicates" not in state:
        return
    old, model = state["_replicates"], FittedModel(state["estimator_"])
    common = {
        "model": model,
        "draws": old._draws,
        "scheme": SCHEMES[old._scheme_name],
        "n_usable": old.n_usable,
    }
    if hasattr(old, "_models"):
        models = [FittedModel(estimator) for estimator in old._models]
        new = _built(
            RefitReplicates,
            _refitter=old._refitter,
            _models=models,
            default_method="normal",
            **common,
        )
    else:
        solver = Solver(
            old._model.solver.layout, old._model.solver.roughness, old._model.solver.smoothing
        )
        common |= {"shifts": old.shifts} if hasattr(old, "shifts") else {}
        new = _built(
            SumsReplicates,
            sums=SumsModel(solver, old._model.fit, old._data),
            runner=old._runner,
            default_method="studentized",
            basis_check=None,
            **common,
        )
    state.update(_replicates=new, _population=None)


def install() -> None:
    """Let pickle find the old names, and upgrade what it loads."""
    for name in {"_bands", "_core", "_effect_test", "_table", *_MOVED, *_RENAMED}:
        module = sys.modules[f"skfunc.{name}"] = ModuleType(f"skfunc.{name}")
        if name in _MOVED:
            moved = vars(import_module(f"skfunc.{_MOVED[name]}"))
            vars(module).update({k: v for k, v in moved.items() if isinstance(v, type)})
        vars(module).update(_RENAMED.get(name, {}))
    UPGRADES.update(
        {
            PenalizedFunctionalRegressor: _regressor,
            Bootstrap: _bootstrap,
            NoCovariateEffectTest: _test,
        }
    )
