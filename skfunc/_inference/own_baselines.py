"""Taking each curve from its own baseline, where curves have gaps.

For complete curves that is a linear function of the fit. With gaps it is not: a curve's level would
stay in the mean at just the times that it has.
"""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.base import clone

from skfunc._inference.curve_bands import Request
from skfunc._input.kept_curves import KeptCurves

Method = TypeVar("Method", bound=Callable[..., Any])


def from_own_baselines(method: Method) -> Method:
    """Put a request with a `reference_window` to a fit of the curves less their baselines."""

    @wraps(method)
    def call(bootstrap: Any, *arguments: Any, **options: Any) -> Any:
        if (window := options.get("reference_window")) is not None and _needs_refit(bootstrap):
            bootstrap = _refitted(bootstrap, window)
        return method(bootstrap, *arguments, **options)

    return cast(Method, call)


def _needs_refit(bootstrap: Any) -> bool:
    kept = bootstrap._curves_kept
    if not isinstance(kept, KeptCurves) or kept.labels is None or kept.cell_means is not None:
        return False
    model, is_whole = bootstrap._engine.model, len(np.unique(kept.subject)) == len(kept.labels)
    is_plain = model.has_terms and model.family.is_identity and model.folded_time is None
    is_plain &= not model.table.reads_row_labels
    return is_plain and is_whole and bool(np.isnan(kept.Y).any())


def _refitted(bootstrap: Any, window: Any) -> Any:
    request = Request(None, "curve", own_baseline=window)
    single, engine = bootstrap._single_curves("reference_window", request, None), bootstrap._engine
    kept, names = single.kept, single.names
    Y = single.less_baseline(kept.Y)
    if count := np.sum(np.isnan(Y).all(axis=2) & ~np.isnan(kept.Y).all(axis=2)):
        warnings.warn(
            f"{count} curves have no data in reference_window={window!r}, and are left out.",
            stacklevel=3,
        )
    twin = clone(bootstrap).set_params(random_state=engine.draws.seed % 2**32)
    twin.fit(
        engine.model.table.build(kept.frame.reset_index(drop=True)),
        Y[:, 0] if names[0] is None else dict(zip(names, Y.swapaxes(0, 1), strict=True)),
        groups=kept.labels[kept.subject],
        sample_weight=kept.weight,
    )
    twin._response, twin._grouping = bootstrap._response, bootstrap._grouping
    return twin
