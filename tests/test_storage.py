import copy
import io
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skfunc as sf
from skfunc import _storage
from skfunc._fit.cell_grams import ImplicitGrams
from tests.helpers import NEW, as_long, fit, study, surface, time_only

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
OPTIONS = {"n_resamples": 19, "random_state": 0}
#: The fields of each record in today's format. To change one is to make a new format.
FIELDS = Path(__file__).with_name("stored_fields.json")


@cache
def kept():
    """Return one of everything that users can keep."""
    data, complete = study(12, 8), study(12, 8, ragged=False)

    def booted(formula, data, **options):
        model = sf.make_curve_model(formula, n_basis=5, **options)
        return fit(sf.WildBootstrap(model, **OPTIONS), data)

    def with_response(Y):
        return type(data)(**data | {"Y": Y})

    ridge = make_pipeline(sf.LongFormatFlattener(), sf.SplineBasis(), sf.CurveRegressor(Ridge()))
    boots = [
        fit(sf.WildBootstrap(surface(), **OPTIONS), data),
        fit(sf.SubjectBootstrap(ridge, **OPTIONS), data),
        fit(sf.ResidualBootstrap(time_only(), **OPTIONS), data),
        booted("sex + visit", complete, correlation=0.5),
        booted("visit", as_long(data), time="t", correlation="within"),
        booted("factor(sex)", as_long(data), time="t"),
        booted("z", with_response(1.0 * (data.Y > 0)), family="binomial"),
        booted("z", with_response(np.round(np.exp(data.Y))), family="poisson"),
    ]
    crossed = {"subject": complete.groups, "item": np.arange(len(complete.Y)) % 5}
    both = type(data)(**complete | {"Y": {"a": complete.Y, "b": -complete.Y}, "groups": crossed})
    both.X = both.X.assign(trace=list(np.random.default_rng(0).normal(size=(len(complete.Y), 9))))
    declared = study(12, 8)
    declared.X["arm"] = declared.groups % 2
    twice = type(data)(**complete | {"groups": np.arange(len(complete.Y)) // 2})
    twice.X = complete.X.assign(visit=np.arange(len(complete.Y)) % 2)
    plain = make_pipeline(sf.LongFormatFlattener(), sf.CurveRegressor(Ridge()))
    learner = sf.WildBootstrap(plain, **OPTIONS).fit(data.X[["x"]], data.Y, groups=data.groups)
    long = pd.DataFrame({"id": [1, 1, 2], "hour": [8, 9, 9], "y": [1, 2, 3]})
    return [
        *boots,
        booted("factor(arm)", declared),
        booted("curve(trace, 4)", both),
        sf.CurveBasis("trace", n_basis=4).fit(both.X.assign(t=both.X["x"])),
        boots[0].covariance_,
        boots[0].confidence_band(NEW.assign(x=5.0)),
        boots[0].term_tests(),
        fit(sf.NoCovariateEffectTest(time_only(), surface(), **OPTIONS), data),
        boots[0].estimator_[:1].transform(NEW),
        boots[0].estimator_[:2].transform(NEW),
        sf.curves_from_long(long, subject="id", time="hour", value="y"),
        boots[3].anova().source,
        ImplicitGrams(sparse.eye_array(2, format="csr"), np.eye(2)),
        sf.neg_mean_squared_error,
        sf.r2_beyond_mean_curve,
        learner,
        learner.contrast_band({"x": 0.8}, {"x": 0.2}, others="average"),
        sf.compare_models({"a": time_only(), "b": surface()}, data.X, data.Y, groups=data.groups),
        booted("factor(visit)", twice).agreement_band("visit"),
        sf.datasets.make_activity_study(4, n_points=6),
        sf.datasets.make_paper_simulation(4, n_points=6),
        sf.CoverageWarning("too few subjects"),
    ]


#: Records that only earlier formats hold.
RETIRED = {"detail", "cluster detail", "split"}


def stored_fields():
    found = {}

    class Recording(pickle.Pickler):
        def reducer_override(self, item):
            if isinstance(item, _storage.Stored):
                _, (_, record), state = item.__reduce_ex__(5)
                found.setdefault(record, set()).update(state.keys() - {"_skfunc_format"})
            return NotImplemented

    Recording(io.BytesIO()).dump(kept())
    return {record: sorted(names) for record, names in sorted(found.items())}


def test_a_pickle_names_no_private_code():
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watching(io.BytesIO(pickle.dumps(kept()))).load()
    ours = {name for name in named if name.startswith("skfunc")}
    assert ours == {
        "skfunc._storage.blank",
        "skfunc._storage.check_format",
        "skfunc.CoverageWarning",
    }


def test_every_record_has_the_fields_of_the_format():
    assert stored_fields() == json.loads(FIELDS.read_text())
    assert _storage.RECORDS.keys() - stored_fields().keys() == {"curves", "table", *RETIRED}


def test_a_newer_format_is_refused_before_its_records_are_sought(monkeypatch):
    for item in [each for each in kept() if isinstance(each, _storage.Stored)]:
        with monkeypatch.context() as patch:
            patch.setattr(_storage, "FORMAT", 99)
            content = pickle.dumps(item)
        with monkeypatch.context() as patch, pytest.raises(ValueError, match=r"format 99.*Upgrade"):
            patch.setattr(_storage, "RECORDS", {})
            pickle.loads(content)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))]
)
def test_copies_are_whole(duplicate):
    for boot in kept()[:8]:
        twin = duplicate(boot)
        assert vars(twin).keys() == vars(boot).keys()
        assert_array_equal(twin.confidence_band(NEW).upper, boot.confidence_band(NEW).upper)
