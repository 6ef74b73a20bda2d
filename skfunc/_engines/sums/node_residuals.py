"""The residuals of the undersmoothed fit at the study's own times, by group of subjects."""

from dataclasses import dataclass

import numpy as np

from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.time_sums import Centring, TimeSums, time_sums
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solved import SumsModel
from skfunc._fit.sums import Sums
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import CACHE, Array
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class NodeResiduals(Stored, record="node residuals"):
    nodes: Nodes
    #: One for each way of grouping the subjects.
    sums: list[TimeSums]
    #: The same without the working correlation, which tell the variance of single curves.
    plain_sums: list[TimeSums]
    #: The model's functions of time at the nodes, its columns, and the fit.
    time: Array
    index: ColumnIndex
    coef: Array
    #: The penalty across covariates on each of the nodes' features.
    penalty: Array
    #: The number of B-splines in the model's own basis.
    n_basis: int

    @classmethod
    def of(
        cls,
        fit: SumsModel,
        plain: Sums,
        offset: float,
        model: FittedModel,
        design: Design,
        Y: Response,
        units: Units,
        ways: list[Array],
    ) -> "NodeResiduals | None":
        """`plain` are the fit's sums without their correlation; each way groups the subjects."""
        solver, fitted = fit.solver, Factored.of([design], [model.terms])
        width = max(int(way.max()) + 1 for way in ways) * solver.index.n_covariate
        if (nodes := Nodes.of(model.terms, fitted, max(CACHE // width, 256))) is None:
            return None
        coef = fit.fit.coef + offset * (np.arange(len(solver.index)) == 0)

        def read(centring: Centring | None) -> list[TimeSums]:
            given = fitted, coef, nodes, Y, units, model.family, fit.pseudo_rate, centring
            return [time_sums(*given, way) for way in ways]

        sums = plain_sums = read(None)
        if (centring := _centring(fit, plain, fitted.indexes[0])) is not None:
            sums = read(centring)
        across = (fit.fit.lambdas * solver.is_across()) @ solver.roughness * fit.data.mean_weight
        time, size = nodes.time_features(model.terms), nodes.n_basis(model.terms)
        return cls(
            nodes, sums, plain_sums, time, fitted.indexes[0], coef, across[nodes.columns], size
        )


def _centring(fit: SumsModel, plain: Sums, own: ColumnIndex) -> Centring | None:
    if (centring := Centring.of(fit.data)) is None:
        return None
    residuals = plain.plus(-plain.fitted(fit.solver.index, fit.fit.coef))
    curves = fit.data.random_curves(residuals.cross)[:, : own.n_time]
    return centring._replace(curves=curves) if curves.any() else centring
