"""Programs that relied on the table which the first release gave their steps."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfunc import SplineBasis, SubjectBootstrap
from tests.helpers import FEW_FOLDS, pipeline, study

pytestmark = [FEW_FOLDS, pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")]

DATA = study(n_subjects=12, n_points=6, ragged=False)
X = DATA.X[["x", "z"]]
QUERY = X.iloc[[0, 9]]


def band(table, query, *steps, by=0, refit=False):
    terms = pipeline(SplineBasis(n_basis=4), SplineBasis(by=by, n_basis=4), refit=refit)
    model = make_pipeline(*map(FunctionTransformer, steps), terms)
    boot = SubjectBootstrap(model, n_resamples=19, random_state=0).fit(table, DATA.Y, DATA.groups)
    return boot.confidence_band(query).upper


def doubled(frame):
    return frame.assign(x=2 * frame["x"])


def joined(frame):
    return frame[["z"]].join(2 * frame["x"])[["x", "z"]]


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    ("form", "step"),
    [
        (pl.from_pandas, doubled),
        (lambda frame: frame.set_axis([0, 1], axis=1), lambda array: array[:, :] * [2, 1]),
        (lambda frame: frame.set_axis(frame.index + 7), joined),
        (lambda frame: dd.from_pandas(frame, npartitions=2), lambda array: array[:, :] * [2, 1]),
    ],
)
def test_a_step_gets_a_table_that_it_can_take(form, step, refit):
    expected = band(X, QUERY, doubled, refit=refit)
    assert_allclose(band(form(X), form(QUERY), step, refit=refit), expected)


def test_a_step_that_takes_no_table_shows_its_error_on_the_one_passed():
    def fail(table):
        raise RuntimeError(type(table).__module__)

    with pytest.raises(RuntimeError, match="polars"):
        band(pl.from_pandas(X), QUERY, fail)


def test_a_step_that_reads_row_labels_keeps_them():
    doubles = pd.Series(2 * X["x"].to_numpy(), index=np.arange(len(X))[::-1])
    labelled = X.set_axis(doubles.index)

    def looked_up(frame):
        return frame.assign(x=doubles[frame.index].to_numpy())

    assert_allclose(
        band(labelled, labelled.iloc[[0, 9]], looked_up, refit=True),
        band(X, QUERY, doubled, refit=True),
    )


def test_a_dask_frame_is_read_by_position_and_blamed_for_a_name():
    lazy = dd.from_pandas(X, npartitions=2)
    by_position, by_name = (pipeline(SplineBasis(by=by, n_basis=4)) for by in (0, "x"))
    fitted = by_position.fit(lazy, DATA.Y).predict(QUERY.to_numpy())
    assert_allclose(fitted, by_name.fit(X, DATA.Y).predict(QUERY))
    with pytest.raises(TypeError, match=r"Dask DataFrame.*X\.compute"):
        by_name.fit(lazy, DATA.Y)


@pytest.mark.parametrize("refit", [False, True])
def test_counting_labels_are_kept_in_resamples_for_a_step_that_reads_them(refit):
    def looked_up(frame):
        return frame.assign(x=2 * X["x"][frame.index].to_numpy())

    assert_allclose(band(X, QUERY, looked_up, refit=refit), band(X, QUERY, doubled, refit=refit))


def test_a_join_on_shuffled_labels_finds_each_rows_own_value():
    labelled = X.set_axis(np.random.default_rng(0).permutation(len(X)))
    doubles = (2 * labelled[["x"]]).sort_index()

    def joined_once(frame):
        return frame[["z"]].join(doubles, validate="one_to_one")[["x", "z"]]

    assert_allclose(band(labelled, labelled.iloc[[0, 9]], joined_once), band(X, QUERY, doubled))


@pytest.mark.parametrize("refit", [False, True])
def test_a_label_that_a_step_cannot_find_is_not_hidden_by_new_ones(refit):
    def looked_up(frame):
        return frame.assign(x=X["x"].loc[frame.index])

    with pytest.raises(KeyError, match="not in index"):
        band(X.set_axis(X.index + 1), QUERY, looked_up, refit=refit)


def test_rows_are_not_made_up_for_a_step_that_reads_labels():
    step = FunctionTransformer(lambda frame: frame.join(X["x"]))
    model = make_pipeline(step, pipeline(SplineBasis(n_basis=4), SplineBasis(by="x", n_basis=4)))
    boot = SubjectBootstrap(model, n_resamples=19).fit(X[["z"]], DATA.Y, DATA.groups)
    with pytest.raises(ValueError, match="row labels"):
        boot.confidence_band({"z": 0.0}, others="average")
