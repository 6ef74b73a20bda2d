"""What a notebook does to an object when it shows it or completes its name."""

import inspect
import re

import pytest
from jupyter_client.manager import start_new_kernel

from skfunc import WildBootstrap
from tests.helpers import Refitted, fit, study, time_only

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


@pytest.mark.parametrize("look", [dir, inspect.getmembers, lambda boot: boot._repr_mimebundle_()])
def test_looking_at_a_bootstrap_starts_no_replicates(monkeypatch, look):
    boot = fit(WildBootstrap(time_only(refit=True), n_resamples=19), study(10, 8))
    fits, original = [], Refitted._solve
    monkeypatch.setattr(Refitted, "_solve", lambda *args: fits.append(1) or original(*args))
    look(boot)
    assert not fits
    assert boot.covariance_.shape == (7, 7)
    assert len(fits) >= 19


SETUP = """
import numpy as np, skfunc as sf
from skfunc._engines import runner

data = sf.datasets.make_paper_simulation(12, mean="c", n_points=12, random_state=0)
X = data.X.assign(**{"<b>arm": np.where(data.groups % 2, "<i>drug", "placebo")})
model, null = (sf.make_curve_model(formula, n_basis=5) for formula in ("`<b>arm`", "1"))
unfitted = sf.WildBootstrap(model)
boot = sf.WildBootstrap(model, n_resamples=39).fit(X, data.Y, groups=data.groups)
test = sf.NoCovariateEffectTest(null, model, n_resamples=39).fit(X, data.Y, groups=data.groups)
band, table = boot.pairwise_band("<b>arm"), boot.anova()
norm = boot.prediction_band({"<b>arm": "<i>drug"})
plan = boot.power("<b>arm", effect=1, n_subjects=10, n_simulations=10, verbose=False)

batches, run = [], runner._on_one_thread
runner._on_one_thread = lambda *arguments: batches.append(1) or run(*arguments)
"""
#: Each object, a part of what it must show, and an attribute that must be offered.
SHOWN = {
    "unfitted": ("WildBootstrap", "fit"),
    "boot": ("12 subjects", "anova"),
    "test": ("p = ", "pvalue_"),
    "band": ("95% joint band", "contains"),
    "norm": ("90% joint band", "contains"),
    "table": ("39 replicates", "warnings"),
    "plan": ("n_subjects", "warnings"),
}


@pytest.mark.slow
def test_results_show_and_complete_in_a_real_kernel():
    manager, client = start_new_kernel(startup_timeout=120)

    def shown(code):
        messages = []
        reply = client.execute_interactive(code, timeout=300, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        assert "error" not in [each["msg_type"] for each in messages]
        results = [each for each in messages if each["msg_type"] == "execute_result"]
        return results[0]["content"]["data"] if results else None

    try:
        shown(SETUP)
        for name, (text, attribute) in SHOWN.items():
            forms = shown(name)
            assert text in forms.get("text/html", forms["text/plain"])
            assert not re.search("<b>arm|<i>drug", forms.get("text/html", ""))
            offered = client.complete(f"{name}.", reply=True, timeout=300)["content"]["matches"]
            assert attribute in [each.rpartition(".")[2] for each in offered]
        assert shown("len(batches)")["text/plain"] == "0"
        assert shown("boot.covariance_; batches and True")["text/plain"] == "True"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
