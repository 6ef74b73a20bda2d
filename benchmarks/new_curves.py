"""How many whole curves of held-out real subjects a 90% prediction band holds.

A run draws subjects from a real population without replacement, and tries the band on the others.
"""

from functools import partial

import numpy as np
import pandas as pd
import real_populations
from random_studies import watched
from runs import Store, print_table

from skfunc import WildBootstrap, make_curve_model

N_FITTED, N_TRIED = 30, 15


def run(name: str, growth: float, rng: np.random.Generator) -> dict[str, float]:
    """Curves' deviations from their mean are multiplied by 1 + `growth` x, with x from 0 to 1."""
    people = real_populations.population(name)
    mean, n_curves = people.mean(axis=(0, 1)), people.shape[1]
    chosen = people[rng.choice(len(people), N_FITTED + N_TRIED, replace=False)]
    x = np.append(rng.uniform(size=N_FITTED), (np.arange(N_TRIED) + rng.uniform()) / N_TRIED)
    Y = mean + (chosen - mean) * (1 + growth * x)[:, None, None]
    groups = np.arange(N_FITTED).repeat(n_curves)

    def band() -> object:
        boot = WildBootstrap(make_curve_model("x", n_basis=20), random_state=rng)
        boot.fit({"x": x[groups]}, Y[:N_FITTED].reshape(len(groups), -1), groups=groups)
        return boot.prediction_band({"x": x[N_FITTED:]})

    found, new = watched(band)[0], Y[N_FITTED:]
    is_held = ((found.lower[:, None] <= new) & (new <= found.upper[:, None])).all(axis=2)
    thirds = dict(zip(("low x", "middle", "high x"), is_held.reshape(3, -1).mean(1), strict=True))
    spread = people.std(axis=(0, 1)).mean() * (1 + growth / 2)
    return {"held": is_held.mean(), **thirds, "width": np.mean(found.upper - found.lower) / spread}


def report(store: Store) -> None:
    if not real_populations.DATA.is_dir():
        print("Prediction bands are skipped: the real populations' files are absent.")
        return
    rows = []
    for name in real_populations.POPULATIONS:
        if len(real_populations.population(name)) >= N_FITTED + N_TRIED:
            even, growing = (
                store.results(f"new curves {name} {growth}", partial(run, name, growth))
                for growth in (0, 1)
            )
            figures = pd.concat(
                [even[["held"]].mean(), growing[["low x", "middle", "high x"]].mean()]
            )
            rows.append({"population": name} | figures.map("{:.3f}".format).to_dict())
            rows[-1]["width"] = f"{even['width'].median():.1f}"
    print_table(
        "90% prediction bands: the share held, and by thirds where the spread doubles", rows
    )
