"""How the fields of formats 1 and 2 become today's."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._design.basis_functions import evaluate
from skfunc._design.factored import Factored, split_products
from skfunc._design.term_function import learn_means
from skfunc._engines.channels import Channels
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.replicates.scheme import SCHEMES
from skfunc._engines.sums.engine import SumsEngine
from skfunc._engines.sums.sandwich import merged_subjects
from skfunc._fit.families import GAUSSIAN
from skfunc._fit.solved import SumsModel
from skfunc._input.frames import TIME
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._input.units import Units
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.layout import Times


class Attributes(SimpleNamespace):
    """The attributes of an object whose class is gone."""


def _built(cls: type, **attributes: Any) -> Any:
    instance: Any = object.__new__(cls)
    vars(instance).update(attributes)
    return instance


def study(frame: pd.DataFrame, Y: Array, subject: Array, weight: Array | None) -> Study:
    weights = np.ones(len(Y)) if weight is None else weight
    units = Units(subject, np.arange(subject.max() + 1), weights, weight is not None)
    return Study(frame, Y.reshape(len(Y), -1), units)


def spline(state: dict[str, Any], version: int) -> None:
    if not isinstance(state["by"], tuple):
        state["by"] = () if state["by"] is None else (state["by"],)


def solver(state: dict[str, Any], version: int) -> None:
    state.setdefault("index", state.get("layout"))


def study_rows(state: dict[str, Any], version: int) -> None:
    # Who had which row was not kept. `bootstrap` deals the rows out, once it knows to how many.
    state["members"] = state["shares"]


def _dealt(shares: Array, n_subjects: int) -> sparse.csc_array:
    """Give each subject an equal part of rows with these shares."""
    row_ends, subject_ends = shares.cumsum()[:-1], np.arange(1, n_subjects) / n_subjects
    edges = np.unique([0.0, *row_ends, *subject_ends, 1.0])
    subject, row = (np.searchsorted(ends, edges[:-1], "right") for ends in (subject_ends, row_ends))
    subject = np.random.default_rng(0).permutation(n_subjects)[subject]
    return sparse.csc_array((np.diff(edges), (subject, row)), (n_subjects, len(shares)))


def refitter(state: dict[str, Any], version: int) -> None:
    state.setdefault("table", TableKind())


def regressor(state: dict[str, Any], version: int) -> None:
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


def test(state: dict[str, Any], version: int) -> None:
    state.update(_warnings=())
    if version == 1:
        state.update(statistic="integrated", _statistic="integrated")


def _replicates_of_format_1(old: Any, estimator: Any) -> Attributes:
    """Return what format 2 would have held."""
    new = Attributes(model=FittedModel(estimator), draws=old._draws, n_usable=old.n_usable)
    new.scheme = SCHEMES[old._scheme_name]
    if hasattr(old, "_models"):
        new._refitter, new.default_method = old._refitter, "normal"
        new._models = [FittedModel(each) for each in old._models]
    else:
        new.sums = SumsModel(old._model.solver, old._model.fit, old._data)
        new.default_method, new.basis_check = "studentized", None
        vars(new).update({"shifts": old.shifts} if hasattr(old, "shifts") else {})
    return new


def _sums_engine(old: Any) -> SumsEngine:
    terms = old.model.terms
    # The study's times are gone, so tests take even steps over their range.
    count = max(48, 3 * old.sums.solver.index.n_time)
    times = {key: np.linspace(low, high, count) for key, (low, high) in terms.ranges.items()}
    products = split_products([[column.product for column in terms.columns]], terms.time_keys)[1]
    engine = _built(
        SumsEngine, fits=[old.sums], basis_check=old.basis_check, node_residuals=None, clusters=None
    )
    light = old.sums.undersmoothed()
    engine.group, engine.noise = merged_subjects(old.sums), light.mean_squared_residual()
    engine.slots = np.arange(engine.group.max() + 1)
    engine.times = Times(evaluate(products, times, count), np.ones(count) / count, None)
    vars(engine).update({"coef_shifts": old.shifts} if hasattr(old, "shifts") else {})
    return engine


def _refit_engine(old: Any) -> RefitEngine:
    engine = _built(RefitEngine, refitters=[old._refitter])
    if path := getattr(old, "_path", None):
        vars(engine).update(data=path.data, folds=path.folds)
    vars(engine).update({"refits": old._models} if hasattr(old, "_models") else {})
    return engine


def bootstrap(state: dict[str, Any], version: int) -> None:
    if (old := state.pop("_replicates", None)) is None:
        return
    if version == 1:
        old, state["_population"] = _replicates_of_format_1(old, state["estimator_"]), None
    engine = _sums_engine(old) if hasattr(old, "sums") else _refit_engine(old)
    engine.models, engine.scheme_name, engine.draws = [old.model], old.scheme.name, old.draws
    engine.n_usable, engine.n_resamples = old.n_usable, old.n_usable + state["n_failed_"]
    engine.default_method, engine.subjects = old.default_method, np.arange(old.draws.n_subjects)
    state.update(_engine=engine, _channels=Channels((None,), [engine]), _warnings=())
    if (rows := state["_population"]) is not None:
        state["_population"] = replace(rows, members=_dealt(rows.members, old.draws.n_subjects))
