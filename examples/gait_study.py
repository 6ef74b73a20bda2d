"""How does walking speed change the vertical ground reaction force during stance?

Real data: 10 walkers x 60 trials, from Pataky, Caravaggi, Savage, Parker, Goulermas, Sellers and
Crompton (2008), as shipped by the package spm1d (pip install spm1d).
"""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline, make_union
from spm1d.data.uv1d.regress import SpeedGRF

from skfunc import (
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    SplineBasis,
    WildBootstrap,
)

walkers = [SpeedGRF(subj=number) for number in range(10)]
Y = np.vstack([walker.Y for walker in walkers])
X = pd.DataFrame({"speed": np.concatenate([walker.x for walker in walkers])})
subject = np.repeat(np.arange(10), [len(walker.x) for walker in walkers])
stance = pd.Index(np.linspace(0, 100, Y.shape[1]), name="stance (%)")


def model(*terms):
    mean = SplineBasis("t", n_basis="auto")
    regressor = PenalizedFunctionalRegressor()
    return make_pipeline(LongFormatFlattener(stance), make_union(mean, *terms), regressor)


alternative = model(SplineBasis("t", by="speed", n_basis="auto", name="speed"))
test = NoCovariateEffectTest(model(), alternative, covariate="speed", random_state=0)
print(test.fit(X, Y, groups=subject))

# Speed varies by trial and there are only ten walkers: both call for the wild bootstrap.
boot = WildBootstrap(alternative, random_state=0).fit(X, Y, groups=subject)
slope = boot.term_band("speed")
print(slope)

Path("figures").mkdir(exist_ok=True)
slope.plot(ylabel="change in force per unit of speed").figure_.savefig("figures/gait_slope.png")
profiles = boot.confidence_band({"speed": X["speed"].quantile([0.1, 0.5, 0.9]).round(2)})
profiles.plot(ylabel="vertical force").figure_.savefig("figures/gait_profiles.png")
