"""Any regressor can go inside a bootstrap; here, gradient boosting. The data are simulated.

Forty shallow trees flatten the effect of age. The band is cross-fitted, so it is for the true
average effect, and not for the flattened one.
"""

from pathlib import Path

from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from skfunc import CurveRegressor, LongFormatFlattener, WildBootstrap
from skfunc.datasets import make_activity_study

data = make_activity_study(n_subjects=200, n_days=7, n_points=24, random_state=0)
boosting = HistGradientBoostingRegressor(max_iter=40, max_depth=4, early_stopping=False)
model = make_pipeline(LongFormatFlattener(data.grid), CurveRegressor(boosting))

boot = WildBootstrap(model, random_state=0).fit(data.X[["age", "bmi"]], data.Y, groups=data.groups)
contrast = boot.contrast_band({"age": 75}, {"age": 45}, others="average")
print(contrast)

Path("figures").mkdir(exist_ok=True)
contrast.plot(ylabel="activity at 75 less that at 45").figure_.savefig("figures/boosting.png")
