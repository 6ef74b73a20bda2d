import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from skfunc import LinearTerms, SplineBasis
from tests.helpers import as_long, bsplines, dense_fit, difference_penalty, pipeline, study


@pytest.mark.parametrize("covariate", ["x", "visit"])
def test_a_subject_who_alone_has_a_level_is_predicted_without_its_effect(covariate):
    data = study(n_subjects=12)
    data.X["site"] = np.where(data.groups == 7, "solo", "main")
    terms = SplineBasis(n_basis=10), LinearTerms([covariate, "site"])
    model = pipeline(*terms, smoothing="subject-cv")
    model.fit(data.X, data.Y, penalizedfunctionalregressor__groups=data.groups)

    long = as_long(data)
    M = np.column_stack([bsplines(long.X["t"], 10), long.X[covariate], long.groups == 7])

    def dense_cv(log_lambda):
        penalty, error = np.exp(log_lambda) * np.pad(difference_penalty(10), (0, 2)), 0.0
        for subject in range(12):
            out, width = long.groups == subject, 11 if subject == 7 else 12
            coef = dense_fit(M[~out, :width], long.Y[~out], penalty[:width, :width])
            error += np.sum((long.Y[out] - M[out, :width] @ coef) ** 2)
        return error

    best = minimize_scalar(dense_cv, bounds=(-10, 10), method="bounded").x
    # The search stops at steps of 0.01.
    assert np.log(model[-1].lambdas_[0]) == pytest.approx(best, abs=0.01)
