"""Any regressor can go inside a bootstrap; here, gradient boosting. The data are simulated.

The band shows how much the fit varies from sample to sample. It does not include the learner's
bias, so it is a band for what boosting estimates, and only roughly one for the true mean.
"""

from pathlib import Path

from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from skfunc import CurveRegressor, LongFormatFlattener, WildBootstrap
from skfunc.datasets import make_activity_study

data = make_activity_study(n_subjects=160, n_days=3, n_points=24, random_state=0)
boosting = HistGradientBoostingRegressor(max_iter=40, max_depth=4, early_stopping=False)
model = make_pipeline(LongFormatFlattener(data.grid), CurveRegressor(boosting))

# The default band is a jackknife: one fit without each of 50 groups of subjects.
boot = WildBootstrap(model, random_state=0, n_jobs=-1)
boot.fit(data.X[["age", "bmi"]], data.Y, groups=data.groups)
contrast = boot.contrast_band({"age": 80, "bmi": 26}, {"age": 40, "bmi": 26})
print(contrast)

Path("figures").mkdir(exist_ok=True)
contrast.plot(ylabel="activity at 80 less that at 40").figure_.savefig("figures/boosting.png")
