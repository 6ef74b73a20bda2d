"""The places at which old pickles look for classes."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from skfunc._engines.replicates.scheme import SCHEMES
from skfunc._legacy import formats_1_and_2, upgrades
from skfunc._storage import RECORDS
from skfunc._warnings import CoverageWarning

#: Old modules, and the record behind each of their names. A public class is its own record.
_RECORDS = {
    "_bands.band _inference.bands.band": "Band",
    "_bands.band _input.coordinates": "Coordinates=coordinates",
    "_bands.bootstraps _inference.bands.bootstraps": (
        "ResidualBootstrap, SubjectBootstrap, WildBootstrap"
    ),
    "_core.bspline _numerics.bspline": "Margin=margin",
    "_core.draws _resampling.draws": "Draws=draws",
    "_core.layout": "Layout=column index",
    "_core.solver _fit.solver": "Fit=fit, Solver=solver",
    "_core.sums _fit.sums": "Sums=sums",
    "_design.atoms": "Level=level, Line=line, Wiggle=rough",
    "_design.basis_functions": "Level=level, Line=line, Rough=rough",
    "_design.design": "Block=block, Design=design, Variable=variable",
    "_design.parametrization": "Column=column, Parametrization=parametrization",
    "_design.residual_sums": "ResidualSums=residual sums",
    "_design.specs _design.term_specs": (
        "LinearSpec=linear term, Multiplier=multiplier, SplineSpec=spline term"
    ),
    "_effect_test.estimator _inference.effect_test.estimator": "NoCovariateEffectTest",
    "_fit.column_index": "ColumnIndex=column index",
    "_fit.correlation": (
        "CompleteCorrelatedSums=complete correlated sums, CorrelatedSums=correlated sums"
    ),
    "_fit.families": "Family=gaussian, Binomial=binomial, Poisson=poisson",
    "_inference.bands.queries": "StudyRows=study rows",
    "_input.columns": "Encoding=encoding",
    "_input.long_format": "Curves=curves",
    "_input.table_kind": "TableKind=table kind",
    "_models.adapter": "CurveRegressor",
    "_models.basis_check": "BasisCheck=basis check",
    "_models.declared": "_Translated=translated table kind",
    "_models.fitted": "FittedModel=fitted model",
    "_models.regressor": "PenalizedFunctionalRegressor",
    "_resampling.plain _resampling.refit_path": "Refitter=refitter",
    "_table.flattener _input.flattener": "LongFormatFlattener",
    "_table.long_table _input.long_table": "LongTable=long table",
    "_terms.formula_terms": "FormulaTerms=formula terms",
    "_terms.linear": "LinearTerms",
    "_terms.splines": "SplineBasis, TensorSplineBasis",
}
#: Classes that are gone, whose attributes the upgrade of their owner reads.
_GONE = [
    "_bands.advice.SubjectFacts",
    "_bands.fast.FastReplicates",
    "_bands.refitted.RefittedReplicates",
    "_core.jackknife.Jackknife",
    "_inference.bands.from_refits.RefitReplicates",
    "_inference.bands.from_sums.SumsReplicates",
    "_resampling.held.HeldModel",
    "_resampling.refit_path.RefitPath",
    "_resampling.runner.Runner",
]


def _built_by(build: Callable[..., Any]) -> type:
    """Stand in for a tuple's class, which pickle calls with the tuple's values."""
    return type("Tuple", (), {"__new__": lambda cls, *values: build(*values)})


def _old_names() -> dict[str, Any]:
    names: dict[str, Any] = {
        f"{module}.{entry.partition('=')[0]}": RECORDS[entry.rpartition("=")[2]]
        for modules, records in _RECORDS.items()
        for module in modules.split()
        for entry in records.split(", ")
    }
    names |= dict.fromkeys(_GONE, formats_1_and_2.Attributes)
    names |= {f"_resampling.{name}.{name.title()}": scheme for name, scheme in SCHEMES.items()}
    return names | {
        "_fit.sums_model.SumsModel": _built_by(RECORDS["sums model"]),
        "_models.scoring.mean_squared_error": RECORDS["mean squared error"](),
        "_resampling.pseudo_values.Split": _built_by(lambda *fields: None),
        "_resampling.rows.Sample": _built_by(formats_1_and_2.study),
        "_resampling.runner.CoverageWarning": CoverageWarning,
        "datasets._activity._true_mean": RECORDS["mean activity"](),
        "datasets._paper._true_mean": RECORDS["mean of the paper"](),
    }


def _module(path: str) -> ModuleType:
    try:
        return import_module(path)
    except ModuleNotFoundError:
        _module(path.rpartition(".")[0])
        return sys.modules.setdefault(path, ModuleType(path))


def install() -> None:
    """Let pickle find the old names, and upgrade what it loads."""
    for path, target in _old_names().items():
        module, _, name = f"skfunc.{path}".rpartition(".")
        vars(_module(module)).setdefault(name, target)
    upgrades.install()
