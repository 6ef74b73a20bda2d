"""A whole model from one formula."""

from collections.abc import Mapping
from typing import Any

from sklearn.pipeline import Pipeline

from skfunc._input.flattener import LongFormatFlattener
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._terms.formula_terms import FormulaTerms, formula_of


def make_curve_model(
    formula: str,
    grid: Any = None,
    *,
    time: str | None = None,
    n_basis: int | str = "auto",
    periodic: Any = False,
    reference: Mapping[str, Any] | None = None,
    channels: Any = None,
    normalize_time: bool = False,
    **regressor_params: Any,
) -> Pipeline:
    """Build the pipeline for a formula such as ``"age + sex * condition + s(bmi)"``.

    Parameters
    ----------
    formula : str
        The terms, joined by ``+``. The mean curve ``"s(t)"`` is always there, so ``"1"`` gives
        it alone. The text is never run as code.

        - ``x`` is a time-varying coefficient, or a factor's curves of difference.
        - ``s(x)`` is a surface over time and `x`; ``s(x, 5)`` has 5 B-splines along `x`.
        - ``const(x)`` is a shift, the same at all times.
        - ``curve(z)`` is the effect of a whole curve `z`, as in :class:`CurveBasis`. Named bare, a
          column of curves acts at the same time.
        - ``a:b`` is a product, and ``a * b`` is ``a + b + a:b``.
        - ``factor(x)`` and ``numeric(x)`` say whether numbers are labels or amounts.

        A name that is not one word goes in backquotes. Terms are named as written, without
        backquotes, ``factor()``, ``numeric()`` or the size of a surface.
    grid : array-like of shape (n_points,), optional
        The time of each column of `Y`, as in :class:`LongFormatFlattener`.
    time : str, optional
        For long data, with one point per row: the column of `X` that holds the time.
    n_basis : int or "auto", default="auto"
        The number of B-splines along time, in every term.
    periodic : bool, number or timedelta, default=False
        Join the ends of time smoothly, as in :class:`SplineBasis`.
    reference : dict, optional
        The reference level of some factors, as ``{column: level}``.
    channels : list or str, optional
        The name of each channel of `Y`, as in :class:`LongFormatFlattener`; or, for long data, the
        column of `X` that holds each row's channel.
    normalize_time : bool, default=False
        Put trials of unequal length on 0 to 100%, as in :class:`LongFormatFlattener`.
    **regressor_params
        The arguments of :class:`PenalizedFunctionalRegressor`, such as `family`. Here
        `smoothing` defaults to ``"auto"``, which does best if `fit` is given
        ``regressor__groups``.

    Returns
    -------
    model : sklearn.pipeline.Pipeline
        Unfitted, with the steps ``"flatten"`` (not for long data), ``"terms"`` and
        ``"regressor"``. Search over ``terms__n_basis``, ``terms__formula`` or
        ``regressor__smoothing``.

    Examples
    --------
    >>> from skfunc import make_curve_model
    >>> from skfunc.datasets import make_activity_study
    >>> data = make_activity_study(n_subjects=40, n_points=48, random_state=0)
    >>> model = make_curve_model("age + const(gender)", data.grid, periodic=True)
    >>> model.fit(data.X, data.Y)["regressor"].summary().index.tolist()
    ['s(t)', 'age', 'gender[male]']
    >>> model.predict({"age": [40, 80], "gender": "female"}).shape
    (2, 48)
    """
    if grid is not None and time is not None:
        raise ValueError(
            "grid and time were both given. Give grid if Y has one curve per row, or time if X "
            "and y have one point per row."
        )
    if isinstance(grid, str):
        raise TypeError(f"grid takes times, not a name. For long data, pass time={grid!r}.")
    known = list(PenalizedFunctionalRegressor().get_params())
    for name in (name for name in regressor_params if name not in known):
        raise TypeError(
            f"make_curve_model has no argument {name!r}. It takes grid, time, n_basis, periodic, "
            "reference, channels and normalize_time, and "
            f"passes {', '.join(known)} to the regressor."
        )
    if normalize_time and time is not None:
        raise ValueError(
            "normalize_time needs a list of trials, and time= is for long data. Reshape those "
            "with curves_from_long(..., normalize_time=True), and give its grid."
        )
    terms = FormulaTerms(
        formula,
        time=time,
        n_basis=n_basis,
        periodic=periodic,
        reference=reference,
        channels=None if time is None else channels,
    )
    formula_of(terms)  # Parse now, so that a bad formula fails here and not in a later fit.
    flattener = LongFormatFlattener(grid, channels=channels, normalize_time=normalize_time)
    flatten = [("flatten", flattener)] if time is None else []
    regressor = PenalizedFunctionalRegressor(**{"smoothing": "auto", **regressor_params})
    model = Pipeline([*flatten, ("terms", terms), ("regressor", regressor)])
    # Under set_config(transform_output="pandas"), the design would lose its penalties.
    return model.set_output(transform="default")
