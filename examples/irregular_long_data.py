"""Growth curves measured at different ages for every child: long data need no flattener.

The data are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline, make_union

from skfunc import PenalizedFunctionalRegressor, SplineBasis, WildBootstrap

rng = np.random.default_rng(0)
child = np.repeat(np.arange(120), rng.integers(3, 15, size=120))
data = pd.DataFrame({"child": child, "t": rng.uniform(0, 24, len(child))})
data["sex"] = np.where(child % 2, "boy", "girl")
data["length"] = (
    50
    + 7.5 * np.sqrt(data["t"] + 0.5)
    + 0.1 * data["t"] * (data["sex"] == "boy")
    + rng.normal(0, 2, 120)[child]
    + rng.normal(0, 0.7, len(child))
)

terms = make_union(SplineBasis("t"), SplineBasis("t", by="sex", reference="girl", name="sex"))
model = make_pipeline(terms, PenalizedFunctionalRegressor())

# The wild bootstrap leaves every child's own ages where they are.
boot = WildBootstrap(model, random_state=0)
boot.fit(data[["t", "sex"]], data["length"], groups=data["child"])
difference = boot.term_band("sex")
print(difference)

ages = np.linspace(0.5, 23.5, 47)
curves = boot.confidence_band({"t": np.tile(ages, 2), "sex": np.repeat(["girl", "boy"], 47)})
Path("figures").mkdir(exist_ok=True)
curves.plot(xlabel="age (months)").figure_.savefig("figures/growth_curves.png")
display = difference.plot(xlabel="age (months)", ylabel="boys less girls (cm)")
display.figure_.savefig("figures/growth_difference.png")
