"""Timing other packages on the same data and model. Each gives None if it is not installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from timing import best_time


def mgcv(
    table: pd.DataFrame, sizes: dict[str, int], by: str | None, fitter: str, repeats: int
) -> float | None:
    """Time a tensor product over the columns of `sizes`, plus a time-varying coefficient."""
    check = ["Rscript", "-e", "library(mgcv)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print(f"Skipping mgcv::{fitter}: apt-get install r-cran-mgcv libopenblas0-pthread")
        return None
    formula = f'y ~ te({", ".join(sizes)}, bs="ps", k=c{tuple(sizes.values())}, np=FALSE)'
    formula += f' + s(t, by={by}, bs="ps", k={sizes["t"]})' if by else ""
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(__file__).with_name("peers.R")
        table.to_csv(path, index=False)
        knots = [f"{name}={size}" for name, size in sizes.items()]
        output = subprocess.check_output(
            ["Rscript", script, path, formula, fitter, str(repeats), *knots]
        )
    return float(output.split()[0])


def pygam(table: pd.DataFrame, sizes: dict[str, int], by: str | None, repeats: int) -> float | None:
    """Time one fit at fixed smoothing; pyGAM selects it by repeating such fits over a grid."""
    try:
        from pygam import LinearGAM, s, te
    except ImportError:
        print("Skipping pyGAM: pip install pygam")
        return None
    terms = te(0, 1, n_splines=list(sizes.values()))
    if by:
        terms += s(0, by=2, n_splines=sizes["t"])
    X, y = table[[*sizes, by] if by else list(sizes)].to_numpy(), table["y"].to_numpy()
    LinearGAM(terms).fit(X[::50], y[::50])
    return best_time(lambda: LinearGAM(terms).fit(X, y), repeats)
