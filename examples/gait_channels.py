"""Does fast walking move the centre of pressure under the foot, in which direction, and when?

Real data: 10 walkers at two speeds, from Pataky, Robinson, Vanrenterghem, Savage, Bates and
Crompton (2014), as shipped by the package spm1d (pip install spm1d).
"""

from pathlib import Path

import numpy as np
import pandas as pd
from spm1d.data.mv1d.hotellings_paired import Pataky2014cop

from skfunc import WildBootstrap, make_curve_model

normal, fast = Pataky2014cop().get_data()
Y = np.concatenate([normal, fast])  # in spm1d's order: curves, times, channels
X = pd.DataFrame({"speed": np.repeat(["normal", "fast"], len(normal))})
walker = np.tile(np.arange(len(normal)), 2)
stance = pd.Index(np.linspace(0, 100, Y.shape[1]), name="stance (%)")

model = make_curve_model("speed", stance, channels=["across the foot", "along the foot"])
boot = WildBootstrap(model, random_state=0).fit(X, Y, groups=walker)
print(boot.anova(), "\n")

change = boot.contrast_band({"speed": "fast"}, {"speed": "normal"})
print(change)
Path("figures").mkdir(exist_ok=True)
change.plot(ylabel="fast less normal").figure_.savefig("figures/gait_channels.png")
