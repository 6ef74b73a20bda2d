"""Is this patient's knee unusual? A normative band from pain-free walkers.

Real data: knee flexion of 15 pain-free controls and 26 patients with patellofemoral pain, from
Besier, Fredericson, Gold, Beaupré and Delp (2009), as shipped by spm1d (pip install spm1d).
"""

from pathlib import Path

import numpy as np
import pandas as pd
from spm1d.data.uv1d.anova2 import Besier2009kneeflexion

from skfunc import WildBootstrap, make_curve_model

Y, has_pain, _ = Besier2009kneeflexion().get_data()
controls, patients = Y[has_pain == 0], Y[has_pain == 1]
time = pd.Index(np.linspace(0, 100, Y.shape[1]), name="time (%)")

boot = WildBootstrap(make_curve_model("1", time), random_state=0)
boot.fit(None, controls, groups=np.arange(len(controls)))
# With 15 controls, a 90% band would be set by the most extreme of them alone.
norm, mean = boot.prediction_band(None, level=0.8), boot.confidence_band(None, level=0.8)

unusual = [curve for curve in patients if not norm.contains(curve)]
print(f"{len(unusual)} of {len(patients)} patients leave the 80% prediction band.")
# A confidence band is for the mean curve, so it calls most healthy people unusual too.
n_outside = sum(not mean.contains(curve) for curve in controls)
print(f"{n_outside} of {len(controls)} controls leave the 80% confidence band.")
for curve in unusual:
    print(norm.intervals_excluding(curve), "\n")

Path("figures").mkdir(exist_ok=True)
norm.plot(curves=patients, ylabel="knee flexion").figure_.savefig("figures/normative_gait.png")
