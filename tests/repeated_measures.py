"""Studies, pipelines and dense fits for the tests of families, correlations and summaries."""

import numpy as np
import pytest
from scipy import linalg, special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Bunch

from skfunc import SplineBasis, WildBootstrap
from skfunc._diagnostics.base import OF_ANSWER
from tests.helpers import bsplines, difference_penalty, fit, pipeline, study

LAST = "penalizedfunctionalregressor"
SIZE = 6
MEANS = {"gaussian": lambda link: link, "binomial": special.expit, "poisson": np.exp}
LINKS = {"binomial": special.logit, "poisson": np.log}
VARIANCES = {"gaussian": np.ones_like, "binomial": lambda m: m * (1 - m), "poisson": lambda m: m}


@pytest.fixture(autouse=True)
def quick_bands(monkeypatch):
    """Spare the modules that import this the slow checks whose findings they would ignore.

    Those are for a coarse basis, and for few subjects when refitting.
    """
    for kind in ("coarse_basis", "few_subjects_for_refits"):
        monkeypatch.setitem(OF_ANSWER, kind, lambda answer: None)


class Lines(RegressorMixin, BaseEstimator):
    """A ridge line in the first column at each time, which is quick to refit."""

    def __init__(self, alpha=0.1):
        self.alpha = alpha

    def fit(self, X, y):
        M = np.vander(np.asarray(X, dtype=float)[:, 0], 2)
        self.lines_ = np.linalg.solve(M.T @ M + self.alpha * np.eye(2), M.T @ y)
        return self

    def predict(self, X):
        return np.vander(np.asarray(X, dtype=float)[:, 0], 2) @ self.lines_


def changed(data, **parts):
    return Bunch(**(data | parts))


def drawn(family, **options):
    """`study`, with responses of this family that scatter round its own."""
    data, rng = study(**options), np.random.default_rng(1)
    if family == "gaussian":
        return data
    mean = MEANS[family](0.7 * np.nan_to_num(data.Y))
    Y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
    return changed(data, Y=np.where(np.isnan(data.Y), np.nan, Y))


def model_of(*terms, family="gaussian", correlation="independent", **options):
    model = pipeline(*terms, **options)
    model[-1].set_params(family=family, correlation=correlation)
    return model


def varying(*columns, **options):
    """A mean curve, and a time-varying coefficient named after each column."""
    terms = [SplineBasis("t", by=by, n_basis=SIZE, name=by or "f") for by in (None, *columns)]
    return model_of(*terms, **options)


def fit_alone(model, data, weight=None):
    params = {f"{LAST}__groups": data.groups, f"{LAST}__sample_weight": weight}
    return model.fit(data.X, data.Y, **params)


def booted(model, data, kind=WildBootstrap, n_resamples=39, **params):
    return fit(kind(model, n_resamples=n_resamples, random_state=0), data, **params)


def varying_design(long_X, *columns):
    """The design of `varying` on times from 0 to 1, and its penalty, from SciPy alone."""
    basis = bsplines(long_X["t"], SIZE)
    design = np.hstack([basis, *(basis * long_X[[name]].to_numpy() for name in columns)])
    return design, np.kron(np.eye(1 + len(columns)), difference_penalty(SIZE))


def random_curve_precision(basis, subject, weight, correlation, points_per_curve):
    """Invert the covariance of white noise plus a random curve for each subject.

    The curve's covariance is the odds of the correlation times the projection on the basis, so that
    on complete curves the projections of any two have that correlation.
    """
    one_curve = (basis.T * weight) @ basis / weight.sum() * points_per_curve
    shared = correlation / (1 - correlation) * basis @ np.linalg.solve(one_curve, basis.T)
    parts = []
    for own in (np.flatnonzero(subject == i) for i in np.unique(subject)):
        covariance = np.diag(1 / weight[own]) + shared[np.ix_(own, own)] / weight[own].mean()
        parts.append(np.linalg.inv(covariance))
    return linalg.block_diag(*parts)


def dense_irls(M, y, penalty, family, precision):
    """Return the fitted means; `precision` maps the family's variances to a weight matrix."""
    link = np.zeros(len(y))
    for _ in range(1 if family == "gaussian" else 15):
        mean = MEANS[family](link)
        variance = VARIANCES[family](mean)
        weighted = M.T @ precision(variance)
        link = M @ np.linalg.solve(
            weighted @ M + penalty, weighted @ (link + (y - mean) / variance)
        )
    return MEANS[family](link)
