"""Limits of agreement between two methods, along the curve (Bland and Altman 2007)."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skfunc._inference.single_curves import SingleCurves
from skfunc._input.coordinates import REFERENCE, Coordinates
from skfunc._input.frames import TIME, brief
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._input.kept_curves import KeptCurves
from skfunc._input.units import as_labels
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._results.agreement import AgreementBand
from skfunc._statistics.components import Components
from skfunc._statistics.smoothing import raised, upper_limit_factor


def agreement_band(single: SingleCurves, column: str, pairs: Any, level: float) -> AgreementBand:
    single.refuse_weights()
    (earlier, later), levels = _paired(single.kept, column, pairs)
    values = single.summarised(single.kept.Y[later] - single.kept.Y[earlier]).reshape(
        len(later), -1
    )
    subject, ones = (
        np.unique(single.kept.subject[later], return_inverse=True)[1],
        np.ones(len(later)),
    )
    total = Components.of(values, ones[:, None], subject, ones).total()
    if total.df_between.min() < MIN_SUBJECTS - 1.5:
        raise ValueError(
            f"{single.places(total.df_between < MIN_SUBJECTS - 1.5)}, agreement_band lacks the "
            f"pairs from {MIN_SUBJECTS} or more subjects that it needs. Check pairs=, or use "
            "window=."
        )
    counts = sum_by(subject, 1.0 * ~np.isnan(values), subject.max() + 1)
    n_pairs, bias, (between, within) = (
        counts.sum(axis=0),
        np.nanmean(values, axis=0),
        total.mean_squares,
    )
    # The variance of one difference, and that of the bias, are each a sum of the two mean squares.
    squares = np.array([np.maximum(between, within), within])
    dfs = np.array([total.df_between, np.maximum(total.df_within, 1.0)])
    of_subjects = np.array([[1.0], [-1.0]]) / total.curves_each
    of_one = (of_subjects + np.c_[[0, 1]]) * squares
    of_bias = (
        (of_subjects * np.sum(counts**2, axis=0) / n_pairs + np.c_[[0, 1]]) / n_pairs * squares
    )
    sd, se, new = np.sqrt(of_one.sum(axis=0)), np.sqrt(of_bias.sum(axis=0)), of_one + of_bias
    df = np.maximum(ratio(new.sum(axis=0) ** 2, np.sum(new**2 / dfs, axis=0)), 1.0)
    # As in the default band, a spread that is small beside its neighbours' is partly luck.
    spread = np.sqrt(new.sum(axis=0)).reshape(len(single.names), -1)
    spread = raised(spread, upper_limit_factor(dfs[0].reshape(spread.shape))).ravel()
    reach = special.stdtrit(df, (1 + level) / 2) * spread

    # The population's limits are the bias ± z SD. Their intervals are Zou's (2013).
    z, of_mean = special.ndtri((1 + level) / 2), special.stdtrit(dfs[0], (1 + level) / 2) * se
    changes = (
        of_one * (dfs / special.chdtri(dfs, tail) - 1)
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    ends = [
        np.sqrt(np.maximum(sd**2 + sign * np.linalg.norm(each, axis=0), 0))
        for sign, each in zip((-1, 1), changes, strict=True)
    ]
    inner, outer = (
        z * sd + sign * np.hypot(of_mean, z * (end - sd))
        for sign, end in zip((-1, 1), ends, strict=True)
    )

    rows = pd.DataFrame({column: levels[1:], column + REFERENCE: levels[:1]})
    where = single.coordinates(Coordinates(rows, None, TIME, "a single paired difference", False))
    found = {"estimate": bias, "lower": bias - reach, "upper": bias + reach, "se": sd, "df": df}
    intervals = {
        "bias_interval": (bias - of_mean, bias + of_mean),
        "lower_interval": (bias - outer, bias - inner),
        "upper_interval": (bias + inner, bias + outer),
    }
    fields: dict[str, Any] = {name: single.shaped(each) for name, each in found.items()}
    fields |= {name: np.stack(list(map(single.shaped, pair))) for name, pair in intervals.items()}
    return AgreementBand(
        **fields,
        level=level,
        kind="pointwise",
        method="agreement",
        _where=where,
    )


def _paired(kept: KeptCurves, column: str, pairs: Any) -> tuple[Array, list[Any]]:
    """Return the kept curves of each of the two methods, pair by pair; and those methods."""
    if kept.rows is None:
        raise ValueError("The skfunc that stored this bootstrap kept no row numbers. Fit it again.")
    methods = kept.frame[column]
    is_ordered = isinstance(methods.dtype, pd.CategoricalDtype) or methods.dtype.kind in "fiub"
    levels = (
        methods.drop_duplicates()
        .sort_values(key=None if is_ordered else lambda x: x.astype(str))
        .tolist()
    )
    if len(levels) != 2:
        raise ValueError(
            f"agreement_band compares two methods, but column {column!r} has {len(levels)} values. "
            "Fit the rows of two of them."
        )
    labels = np.zeros(len(methods), dtype=np.intp)
    if isinstance(pairs, str) and pairs in kept.frame:
        labels = as_labels(kept.frame[pairs], "pairs", len(methods))[0]
    elif pairs is not None:
        labels = as_labels(pairs, "pairs", kept.n_rows)[0][kept.rows]
    keys = pd.DataFrame(
        {"subject": kept.subject, "pair": labels, "is_later": (methods == levels[1]).to_numpy(bool)}
    )
    if (is_twice := keys.duplicated()).any():
        subject = brief(kept.labels[kept.subject[is_twice]][:1]) if kept.labels is not None else ""
        raise ValueError(
            f"Subject {subject} has several curves of one {column!r} in a pair. Give pairs=, "
            "with a label for each row that only the two curves of one pair share within a subject."
        )
    table = keys.reset_index().pivot(index=["subject", "pair"], columns="is_later", values="index")
    if n_alone := int(table.isna().any(axis=1).sum()):
        reason = "" if kept.cell_means is None else " among those that so large a study has kept"
        warnings.warn(f"{n_alone} curves have no partner{reason}, and are left out.", stacklevel=4)
    if not len(table := table.dropna()):
        raise ValueError(
            f"No two curves of a subject, one of each {column!r}, share a label in pairs=."
        )
    return table.to_numpy(np.intp).T, levels
