import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, GroupShuffleSplit, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import skfunc as sf

T = np.linspace(0, 1, 15)
RNG, SUBJECT = np.random.default_rng(0), np.arange(41).repeat(3)
X = pd.DataFrame({"x": RNG.uniform(-1, 1, 41)[SUBJECT]})
Y = np.outer(X["x"], 3 * (T > 0.5)) + RNG.normal(0, 0.3, (41, 1))[SUBJECT]
Y += RNG.normal(0, 0.3, Y.shape)


def models(grid=T, **options):
    return {
        f: sf.make_curve_model(f, grid, smoothing=1.0, n_basis=8, **options) for f in ("1", "x")
    }


def compared(given=None, X=X, Y=Y, **options):
    options = {"groups": SUBJECT, "cv": GroupKFold(4), "random_state": 0} | options
    return sf.compare_models(given or models(), X, Y, **options)


def test_the_table_is_a_paired_t_test_of_the_subjects_held_out_errors():
    given = models() | {
        "ridge": make_pipeline(sf.LongFormatFlattener(T), sf.CurveRegressor(Ridge()))
    }
    result = compared(given)
    squares = np.array(
        [
            (Y - cross_val_predict(m, X, Y, groups=SUBJECT, cv=GroupKFold(4))) ** 2
            for m in given.values()
        ]
    )
    errors = squares.reshape(3, 41, -1).mean(axis=2)
    assert_allclose(result.table["error"], errors.mean(axis=1))
    for name, own in zip(["x", "ridge"], errors[1:], strict=True):
        test = stats.ttest_rel(own, errors[0])
        expected = [*test.confidence_interval(), test.pvalue]
        assert_allclose(result.table.loc[name, ["lower", "upper", "pvalue"]], expected, rtol=1e-6)
    assert result.band.contains((squares[1:] - squares[0]).mean(axis=1))
    better = result.band.intervals_excluding(0).query("model == 'x' and side == 'below'")
    assert better["start"].min() > 0.4
    assert better["end"].max() == 1
    assert "41 held-out subjects" in str(pickle.loads(pickle.dumps(result)))
    assert len(result.plot().figure_.axes) == 2


def test_long_data_channels_and_whole_weights_give_the_table_of_the_plain_study():
    expected, folds = compared().table, list(GroupKFold(4).split(X, groups=SUBJECT))
    long = X.loc[X.index.repeat(15)].assign(hour=np.tile(T, len(X))).reset_index(drop=True)
    found = compared(models(None, time="hour"), long, Y.ravel(), groups=SUBJECT.repeat(15))
    assert_allclose(found.table, expected, rtol=1e-6)
    assert found.band.to_frame().columns[:2].tolist() == ["model", "hour"]
    assert_allclose(compared(Y={"a": Y, "b": -Y}).table, expected, rtol=1e-6)
    gone = SUBJECT == 3
    by_weight = compared(sample_weight=1.0 - gone, cv=folds)
    assert by_weight.n_subjects == 40
    assert_allclose(by_weight.table, compared(Y=np.where(gone[:, None], np.nan, Y), cv=folds).table)


def test_the_seed_sets_the_folds_for_any_number_of_workers():
    first = compared(cv=3).table
    assert_allclose(compared(cv=3, n_jobs=2).table, first)
    assert not np.allclose(compared(cv=3, random_state=1).table["error"], first["error"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cv": KFold(4, shuffle=True, random_state=0)}, "on both sides"),
        ({"cv": GroupShuffleSplit(1, random_state=0)}, "never holds out"),
        ({"cv": 50}, "more than the 41 subjects"),
        ({"given": {"one": Ridge()}}, "two or more"),
        ({"groups": None}, "groups is required"),
        ({"groups": {"a": SUBJECT % 7, "b": np.arange(123) % 5}}, "independent subjects"),
        ({"given": models() | {"bad": sf.make_curve_model("z", T)}}, "the model 'bad'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_what_would_mislead_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        compared(**options)
