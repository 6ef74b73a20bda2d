"""How the fields of format 3 become today's."""

from dataclasses import replace
from typing import Any

import numpy as np

from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._fit.solved import SumsModel
from skfunc._numerics.arrays import Array, sum_by
from skfunc._storage import Stored


class _Detail(Stored, record="detail"):
    """The residuals at the nodes, of a fit without its working correlation."""


class _ClusterDetail(Stored, record="cluster detail"):
    """The same, with `parts` for each way of grouping the subjects."""


class _Split(Stored, record="split"):
    """The fits to two halves of a study, which nothing reads."""


def refit_engine(state: dict[str, Any], version: int) -> None:
    state.pop("halves", None)


def band(state: dict[str, Any], version: int) -> None:
    unknown = np.full(np.shape(state["estimate"]), np.nan)
    state.update(centre=state["estimate"], df=unknown, pvalue=unknown)


def sums_engine(state: dict[str, Any], version: int) -> None:
    state["node_residuals"] = None
    if (old := state.pop("detail")) is None:
        return
    sums = plain = [each.sums for each in getattr(old, "parts", [old])]
    if state["models"][0].regressor.correlation_:
        sums = [_with_correlation(old, state["fits"][0].undersmoothed(), state["group"])]
    state["node_residuals"] = NodeResiduals(
        old.nodes,
        sums,
        plain,
        old.time,
        old.index,
        old.coef,
        old.penalty * (sums is plain),
        old.first_size,
    )


def _with_correlation(old: Any, fit: SumsModel, group: Array) -> TimeSums:
    """Return scores whose influence is that of the fit, plus what the plain residuals add to it."""
    features, plain, n_groups = old.nodes.features, old.sums, len(old.influence)
    scores = fit.solver.index.pick(fit.population().errors.subject_cross)
    own, of_plain = (
        old.index.spread(each)[:, features] @ old.time.T
        for each in (sum_by(group, scores, n_groups) @ fit.inverse(), old.influence)
    )
    rough = plain.scores - (plain.node_grams @ of_plain.T).T
    rough = np.linalg.pinv(plain.node_grams.sum(axis=0), 1e-12, hermitian=True) @ rough
    grams = sum_by(group, fit.data.feature_grams[:, features][..., features], n_groups)
    total, weights = grams.sum(axis=0), plain.exposure.sum(axis=0) / plain.exposure.sum()
    return replace(
        plain,
        scores=total @ (own * weights + rough),
        node_grams=weights[:, None, None] * total,
        group_grams=grams,
    )
