import pandas as pd
import pytest

from skfunc import CoverageWarning, LinearTerms, SplineBasis, SubjectBootstrap, WildBootstrap
from skfunc._engines.refits.fitting import RefitFitting
from skfunc._models.fitting import Channel
from tests.helpers import fit, pipeline, study


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("bootstrap", [WildBootstrap, SubjectBootstrap])
def test_subject_labels_as_a_factor_warn_before_the_slow_work(bootstrap, refit, monkeypatch):
    monkeypatch.delattr(Channel, "fit_together")
    monkeypatch.delattr(RefitFitting, "prepare_bands")
    data = study()
    data.X["id"] = pd.Categorical(data.groups)
    # The tests turn warnings into errors.
    with pytest.raises(CoverageWarning, match=r"'id' is a factor of 30 levels.*belong in groups"):
        fit(bootstrap(pipeline(SplineBasis(), LinearTerms("id"), refit=refit)), data)


def test_many_levels_that_subjects_share_do_not_warn():
    data = study(n_subjects=8, ragged=False)
    data.X["day"] = pd.Categorical(data.X.index % 6)
    fit(WildBootstrap(pipeline(SplineBasis(), LinearTerms("day")), n_resamples=19), data)
