import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfunc import LinearTerms, NoCovariateEffectTest, ResidualBootstrap
from tests.helpers import as_long, fit, pipeline, study

DERIVE = FunctionTransformer(lambda X: X.assign(dose=X["x"] * X["t"]))
NULL = pipeline(LinearTerms(["t"]), long=True)
MODEL = make_pipeline(DERIVE, pipeline(LinearTerms(["t", "dose"]), long=True))


@pytest.mark.filterwarnings("ignore:The spread of the residuals")
@pytest.mark.parametrize(
    ("estimator", "remedy"),
    [
        (ResidualBootstrap(MODEL), "WildBootstrap"),
        (NoCovariateEffectTest(NULL, MODEL, method="residual"), "method='wild'"),
    ],
)
def test_a_derived_covariate_that_varies_within_a_subject_is_refused(estimator, remedy):
    with pytest.raises(ValueError, match=rf"derives one that is not\. Use {remedy} instead"):
        fit(estimator, as_long(study()))
