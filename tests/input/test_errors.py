"""Ambiguous or impossible input is refused, with its place, the cause and the remedy."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from skfunc import LinearTerms, SplineBasis, WildBootstrap
from tests.helpers import pipeline, study

DATA = study()
X, Y, GROUPS, N = DATA.X, DATA.Y, DATA.groups, len(DATA.X)
TEXT = X["z"].round(2).astype(str)


def spoilt(values, place, value, dtype=None):
    values = np.array(values, dtype=dtype)
    values[place] = value
    return values


def hidden(values, place):
    return np.ma.array(values, mask=spoilt(np.zeros(np.shape(values), bool), place, True))


def run(refit=False, **changes):
    model = pipeline(SplineBasis(), LinearTerms(["z", "sex"]), refit=refit)
    return WildBootstrap(model, n_resamples=19).fit(**{"X": X, "y": Y, "groups": GROUPS} | changes)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": X.assign(z=spoilt(X["z"], 4, np.nan))}, "'z' has 1 missing.*row 4.*imputer"),
        ({"X": X.assign(z=spoilt(X["z"], 4, np.inf))}, "'z' has infinite.*row 4"),
        ({"X": X.assign(z=spoilt(X["z"], 4, pd.NA, object))}, "'z' has 1 missing"),
        ({"X": X.assign(sex=spoilt(X["sex"], 2, None, object))}, "'sex' has 1 missing"),
        ({"X": X.assign(sex=spoilt(X["sex"], 2, " ", object))}, "'sex'.*looks like a missing"),
        ({"X": X.assign(sex="f")}, "'sex' has the single level 'f'"),
        ({"X": X.assign(z=TEXT.str.replace(".", ","))}, "'z' holds numbers as text.*decimal="),
        (
            {"X": X.assign(z=spoilt(TEXT, 3, ".", object))},
            r"'z' holds numbers as text, such as '\.'",
        ),
        ({"X": X.assign(z=" " + TEXT)}, "'z' holds numbers as text"),
        ({"X": X.assign(z=spoilt(X["z"], 3, "n/a", object))}, "such as 'n/a'"),
        ({"X": X.assign(z=TEXT + " kg")}, "'z' holds numbers as text"),
        ({"X": X.assign(z=[f"2020-01-{1 + g:02}" for g in GROUPS])}, "'z' holds dates"),
        ({"X": X.drop(columns="z")}, "no column 'z'"),
        ({"X": pd.concat([X, X["z"]], axis=1)}, "two columns called 'z'"),
        ({"X": X.assign(t=1)}, "already has a column 't'"),
        ({"X": X[:-1]}, f"{N - 1} and {N} rows"),
        ({"y": spoilt(Y, (5, 2), -np.inf)}, "infinite value .* row 5, column 2"),
        ({"y": Y.T}, "transposed"),
        ({"y": Y * np.nan}, "no observed values"),
        ({"y": Y.reshape(N, 4, 4)}, "3 dimensions"),
        ({"y": [[1.0, 2.0]] * (N - 1) + [[1.0]]}, "differ in length"),
        ({"y": pd.DataFrame(Y).assign(note="ok")}, "'note' of Y is not numeric"),
        ({"y": pd.DataFrame(Y).assign(last="1,5")}, "'last' of Y holds numbers as text"),
        ({"y": pd.DataFrame(Y)[::-1]}, r"indexes of X\S* and Y disagree"),
        ({"X": dict(X.items()) | {"z": hidden(X["z"], 4)}}, "'z' has 1 missing.*row 4"),
        ({"X": dict(X.items()) | {"sex": hidden(X["sex"].to_numpy(str), 2)}}, "'sex' has 1 miss"),
        ({"X": dict(X.items()) | {"z": X["z"][::-1]}}, r"X\['x'\] and X\['z'\] disagree"),
        ({"X": dict(X.items()) | {"z": X["z"][1:]}}, "columns of X differ in length"),
        ({"X": dict(X[::-1].items()), "y": pd.DataFrame(Y)}, r"indexes of X\S* and Y disagree"),
        ({"X": None}, "no column 'z'"),
        ({"y": pl.Series([[1.0, 2.0]] * (N - 1) + [[1.0]])}, "differ in length"),
        ({"groups": hidden(GROUPS, 6)}, "groups has 1 missing labels.*position 6"),
        ({"groups": list(hidden(GROUPS, 6))}, "groups has 1 missing labels.*position 6"),
        ({"groups": da.from_array(hidden(GROUPS, 6))}, "groups has 1 missing labels.*position 6"),
        ({"sample_weight": hidden(np.ones(N), 1)}, "sample_weight is nan at position 1"),
        ({"groups": None}, "groups is required"),
        ({"groups": "id"}, "not a column name"),
        ({"groups": GROUPS[1:]}, "groups has shape"),
        ({"groups": spoilt(GROUPS, 6, np.nan, float)}, "groups has 1 missing labels.*position 6"),
        ({"groups": spoilt(GROUPS, 6, "", str)}, "groups has 1 missing labels"),
        ({"groups": GROUPS % 3}, "only 3 subject"),
        ({"groups": pd.Series(GROUPS)[::-1]}, "indexes of X and groups disagree"),
        ({"sample_weight": spoilt(np.ones(N), 1, -1)}, "sample_weight is -1.0 at position 1"),
        ({"sample_weight": spoilt(np.ones(N), 1, np.nan)}, "sample_weight is nan"),
        ({"sample_weight": np.zeros(N)}, "zero everywhere"),
        ({"sample_weight": GROUPS < 2}, "only 2 subject"),
    ],
)
def test_bad_input_is_named(changes, message, refit):
    with pytest.raises(ValueError, match=message):
        run(refit, **changes)


@pytest.mark.parametrize("form", [np.ma.asarray, list, da.from_array])
def test_a_masked_covariate_is_missing(form):
    covariates = form(hidden(X[["x", "z"]].to_numpy(), (4, 1)))
    with pytest.raises(ValueError, match=r"'x1' has 1 missing.*row 4"):
        pipeline(LinearTerms([1])).fit(covariates, Y)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": dd.from_pandas(X, npartitions=2)}, r"X is a Dask DataFrame.*X\.compute\(\)"),
        ({"X": pl.from_pandas(X).lazy()}, r"X is a lazy table.*X\.collect\(\)"),
        ({"y": pl.LazyFrame(Y)}, r"Y is a lazy table.*Y\.collect\(\)"),
        ({"groups": pl.LazyFrame({"id": GROUPS})}, r"groups\.collect\(\)"),
    ],
)
def test_a_lazy_table_is_named(changes, message):
    with pytest.raises(TypeError, match=message):
        run(**changes)


CROSSED = pd.DataFrame({"subject": GROUPS, "rater": np.arange(N) % 3})


@pytest.mark.parametrize(
    "groups",
    [
        CROSSED,
        CROSSED.to_numpy(),
        CROSSED.to_numpy().tolist(),
        pd.MultiIndex.from_frame(CROSSED),
        dict(CROSSED.items()),
        [CROSSED["subject"], CROSSED["rater"]],
        pl.from_pandas(CROSSED).to_struct(),
    ],
)
def test_a_column_of_groups_with_few_levels_is_named_in_every_form(groups):
    with pytest.raises(ValueError, match=r"Column '(rater|x?1)' of groups has only 3 levels"):
        run(groups=groups)


def test_names_of_columns_are_not_taken_for_groups():
    with pytest.raises(ValueError, match=r"not names. Pass data\[\['subject', 'rater'\]\]"):
        run(groups=["subject", "rater"])


def test_levels_that_look_alike_warn():
    with pytest.warns(UserWarning, match="'sex' has the labels 'F ' and 'f'"):
        run(X=X.assign(sex=X["sex"].mask(GROUPS % 6 == 0, "F ")))


def test_subject_labels_that_look_alike_warn():
    with pytest.warns(UserWarning, match="groups has the labels"):
        run(groups=spoilt([f"s{g}" for g in GROUPS], 0, "S0", object))


def test_numeric_labels_are_a_factor_once_declared():
    boot = run(X=X.assign(sex=pd.Categorical((GROUPS % 3).astype(str))))
    assert boot.summary().index.tolist() == ["z", "sex[1]", "sex[2]"]
