"""Compare sizes of basis by cross-validation that keeps each subject's curves together.

The data are simulated.
"""

import pandas as pd
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skfunc import (
    LongFormatFlattener,
    PenalizedFunctionalRegressor,
    ResidualBootstrap,
    TensorSplineBasis,
)
from skfunc.datasets import make_paper_simulation

data = make_paper_simulation(delta=6, random_state=0)
model = Pipeline(
    [
        ("flatten", LongFormatFlattener(data.grid)),
        ("surface", TensorSplineBasis(["t", "x"])),
        ("regress", PenalizedFunctionalRegressor()),
    ]
)
search = GridSearchCV(model, {"surface__n_basis": [(7, 4), (7, 7), (12, 4)]}, cv=GroupKFold(5))
search.fit(data.X, data.Y, groups=data.groups)
print(pd.DataFrame(search.cv_results_)[["param_surface__n_basis", "mean_test_score"]])

# x is constant within a subject and the errors do not depend on it, so residuals can be swapped.
# The band takes the chosen size as given. To allow for the choice, put `search` itself in a
# WildBootstrap: its default band, a jackknife, runs one search for each subject and about 24 more.
boot = ResidualBootstrap(search.best_estimator_, random_state=0)
print(boot.fit(data.X, data.Y, groups=data.groups).contrast_band({"x": 0.9}, {"x": 0.1}))
