"""Studentized bands against dense bootstrap-t, written out subject by subject."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import ResidualBootstrap, SubjectBootstrap, WildBootstrap
from skfunc import _tuning as tuning
from skfunc._engines.refits.rows import load
from skfunc._engines.replicates import pivots
from skfunc._inference import limits
from skfunc._input.study import Study
from tests.helpers import (
    NEW,
    SMALL_AND_COARSE,
    as_long,
    bsplines,
    dense_design,
    dense_fit,
    dense_penalty,
    fit,
    study,
    surface,
)

pytestmark = SMALL_AND_COARSE

LAMBDAS, N_RESAMPLES = (0.3, 0.1), 39
PENALTY = dense_penalty(LAMBDAS)


def refit(parts):
    return dense_fit(np.vstack([M for M, _ in parts]), np.hstack([y for _, y in parts]), PENALTY)


def bread(parts):
    return np.linalg.inv(sum(M.T @ M for M, _ in parts) + PENALTY)


def jackknife(parts):
    return np.array([refit(parts) - refit(parts[:i] + parts[i + 1 :]) for i in range(len(parts))])


def wild(frames, parts, draws):
    coef, influence, errors, leverages = refit(parts), jackknife(parts), [], []
    for (M, y), change in zip(parts, influence, strict=True):
        odds = np.sum((M @ change) ** 2) / ((M @ change) @ (y - M @ coef))
        errors.append(y - M @ coef + min(1, 24 / odds) * M @ change)
        leverages.append(odds / (1 + odds))
    replicates = []
    for draw in draws:
        new = [(M, M @ coef + v * e) for (M, _), v, e in zip(parts, draw, errors, strict=True)]
        replicates.append((refit(new), jackknife(new).T @ jackknife(new)))
    factor = (1 - np.sum(np.square(leverages)) / np.sum(leverages)) ** -0.5
    return influence.T @ influence, replicates, factor


def subject(frames, parts, draws):
    def sandwich(parts):
        scores = np.array([M.T @ (y - M @ refit(parts)) for M, y in parts]) @ bread(parts)
        return scores.T @ scores

    resamples = ([parts[i] for i in draw] for draw in draws)
    return sandwich(parts), [(refit(new), sandwich(new)) for new in resamples], 1.0


def residual(frames, parts, draws):
    coef, grid = refit(parts), np.linspace(0, 1, 16)

    def sandwich(times, parts):
        # The design's rows at any time are a linear map of the time basis there.
        fitted = refit(parts)
        sums = np.array(
            [bsplines(t, 6).T @ (y - M @ fitted) for t, (M, y) in zip(times, parts, strict=True)]
        )
        pooled, filling = sums.T @ sums / sum(len(t) ** 2 for t in times), 0
        for frame, t in zip(frames, times, strict=True):
            rows = dense_design(frame.iloc[[0] * 16].assign(t=grid))
            lift = np.linalg.lstsq(bsplines(grid, 6), rows, rcond=None)[0]
            filling = filling + len(t) ** 2 * lift.T @ pooled @ lift
        return bread(parts) @ filling @ bread(parts)

    replicates = []
    for draw in draws:
        new = []
        for own, donor in zip(frames, draw, strict=True):
            M = dense_design(frames[donor].assign(x=own["x"].iloc[0], z=own["z"].iloc[0]))
            new.append((M, M @ coef + parts[donor][1] - parts[donor][0] @ coef))
        replicates.append((refit(new), sandwich([frames[i]["t"] for i in draw], new)))
    return sandwich([frame["t"] for frame in frames], parts), replicates, 1.0


@pytest.mark.filterwarnings("ignore:.*leave part of the basis", "ignore:.*biases the estimate")
@pytest.mark.parametrize(
    ("bootstrap", "oracle"),
    [(WildBootstrap, wild), (SubjectBootstrap, subject), (ResidualBootstrap, residual)],
)
def test_band_matches_a_dense_bootstrap_t(bootstrap, oracle):
    data = study(n_subjects=14)
    boot = fit(bootstrap(surface(smoothing=LAMBDAS), n_resamples=N_RESAMPLES, random_state=0), data)
    long = as_long(data)
    rows = [long.groups == i for i in load(Study.read(data.X, data.Y, data.groups, None))[1]]
    frames = [long.X[own] for own in rows]
    parts = [(dense_design(long.X[own]), long.Y[own]) for own in rows]
    covariance, replicates, factor = oracle(frames, parts, boot._engine.draws(range(N_RESAMPLES)))

    L = dense_design(boot.estimator_[0].transform(NEW).to_frame())
    se = np.sqrt(np.diag(L @ covariance @ L.T))
    ratios = np.array(
        [abs(L @ (c - refit(parts))) / np.sqrt(np.diag(L @ V @ L.T)) for c, V in replicates]
    )
    quantiles = {"pointwise": np.sort(ratios, 0)[37], "joint": np.sort(ratios.max(1))[37]}
    for kind, q in quantiles.items():
        band = boot.confidence_band(NEW, kind=kind, method="studentized")
        assert_allclose(band.se.ravel(), se, rtol=1e-8)
        assert_allclose(band.upper.ravel(), L @ refit(parts) + factor * q * se, rtol=1e-7)
        assert_allclose(band.lower.ravel(), L @ refit(parts) - factor * q * se, rtol=1e-7)


@pytest.mark.parametrize("bootstrap", [WildBootstrap, SubjectBootstrap])
def test_tracking_only_the_subjects_of_high_leverage_changes_little(bootstrap, monkeypatch):
    boot = fit(bootstrap(surface(), n_resamples=199, random_state=0), study(n_subjects=1000))
    shortcut = boot.confidence_band(NEW, method="studentized")
    monkeypatch.setattr(tuning, "MOST_TRACKED", 1000)
    exact = boot.confidence_band(NEW, method="studentized")
    assert not np.array_equal(shortcut.upper, exact.upper)
    assert_allclose(shortcut.upper - shortcut.lower, exact.upper - exact.lower, rtol=0.03)


@pytest.mark.parametrize("kind", ["joint", "pointwise"])
@pytest.mark.parametrize("method", ["moderated", "studentized", "normal", "percentile"])
def test_working_in_small_blocks_changes_nothing(kind, method, monkeypatch):
    boot = fit(WildBootstrap(surface(), n_resamples=39, random_state=0), study())
    whole = boot.confidence_band(NEW, kind=kind, method=method)
    for name, value in {"PART": 7, "CACHE": 400, "BLOCK": 2000}.items():
        monkeypatch.setattr(limits, name, value)
        monkeypatch.setattr(pivots, name, value)
    assert_allclose(boot.confidence_band(NEW, kind=kind, method=method).upper, whole.upper)
