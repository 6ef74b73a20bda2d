"""Penalized least squares on a design from skfunc's terms."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skfunc._design.contrasts import neutral_coding
from skfunc._design.design import (
    PENALTY_REMEDY,
    Design,
    from_foreign,
    refuse_stripped,
)
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Keys, Parametrization
from skfunc._design.term_function import learn_means
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.families import FAMILIES
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import SUBJECT_CRITERIA, Solver
from skfunc._input.frames import check_indexes, positional_names, remember_columns
from skfunc._input.masks import unmasked
from skfunc._input.response import Response, n_points_of
from skfunc._input.response_form import CHANNEL, ResponseForm
from skfunc._input.units import Units
from skfunc._models.basis.choice import has_automatic_basis
from skfunc._models.checks import check_estimable, check_terms, read_correlation, read_smoothing
from skfunc._models.curves import CurveRegressorBase, points_per_curve
from skfunc._models.estimation import Estimation
from skfunc._models.fitting import channels_of
from skfunc._models.left_out import FEWEST_GROUPS
from skfunc._numerics.arrays import Array
from skfunc._numerics.threads import one_blas_thread
from skfunc._warnings import in_channel


class PenalizedFunctionalRegressor(CurveRegressorBase, record="PenalizedFunctionalRegressor"):
    """Fit spline and linear terms to curves, by default as if all points were independent.

    Put it after the terms in a pipeline. It takes curves on a grid, with NaN at missing points,
    or long data with one value per row. It reports no standard errors, because points are not
    independent: for those, wrap the pipeline in :class:`WildBootstrap`.

    Parameters
    ----------
    smoothing : str, float or list of float, default="gcv"
        The criterion that selects all smoothing parameters jointly, or their values: one per
        margin of each spline, in the order of `lambdas_`.

        - ``"auto"`` estimates the error in predicting new subjects, at about the cost of GCV.
          Without `groups` it takes each curve for a subject, or together those that share the
          value of a numeric covariate. Only the default bands allow for its bias.
        - ``"gcv"`` and ``"reml"`` treat points as independent, and so smooth little.
        - ``"subject-cv"`` leaves out one subject at a time. It predicts about as well as
          ``"auto"``, has a like bias, and is much slower. It needs `groups`.
        - ``"undersmoothed-cv"`` smooths less than that, for bands asked for by name. It needs
          `groups`.
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        ``"binomial"`` takes 0 and 1, or proportions with the trials as `sample_weight`, on the
        logit scale. ``"poisson"`` takes counts, or rates with the exposures as `sample_weight`, on
        the log scale. Bands and tests do not assume the family's variance.
    correlation : {"independent", "exchangeable", "within"} or float, default="independent"
        How a subject's curves are weighted. All but the default need `groups`.

        - ``"exchangeable"`` estimates one correlation among them, and a number gives it. That
          narrows bands, which stay valid if it is wrong.
        - ``"within"`` estimates a covariate that varies within subjects from those changes alone.
          Each subject counts once, however many curves or points it has.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coef,)
        The coefficient of each column of the design.
    intercept_ : float
        The intercept; 0 when a spline holds the constant.
    lambdas_ : ndarray of shape (n_penalties,)
        The smoothing parameters, term by term and margin by margin. Under ``"auto"``, those of a
        factor penalize deviations from the mean of its levels, and not from the reference.
    correlation_ : float
        The working correlation: 0 if independent, and 1 for ``"within"``.
    edf_ : float
        The effective degrees of freedom.
    gcv_ : float
        The GCV score at `lambdas_`, however they were chosen.
    channels_ : tuple
        The names of the channels, if there are any. Each has its own fit on the one basis, and
        the attributes above then have a first axis for them.
    n_features_in_ : int
        The number of columns of the design.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfunc import LongFormatFlattener, PenalizedFunctionalRegressor, TensorSplineBasis
    >>> from skfunc.datasets import make_paper_simulation
    >>> data = make_paper_simulation(random_state=0)
    >>> model = make_pipeline(
    ...     LongFormatFlattener(), TensorSplineBasis(["t", "x"]), PenalizedFunctionalRegressor()
    ... )
    >>> model.fit(data.X, data.Y).predict({"x": [0.25, 0.75]}).shape
    (2, 101)
    """

    #: The fit of each channel, as a regressor of its own.
    _by_channel: "dict[Any, PenalizedFunctionalRegressor] | None" = None

    def __init__(
        self,
        smoothing: str | float | Sequence[float] = "gcv",
        *,
        family: str = "gaussian",
        correlation: str | float = "independent",
    ) -> None:
        self.smoothing = smoothing
        self.family = family
        self.correlation = correlation

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : design
            The output of the terms.
        y : array-like of shape (n_curves, n_points) or (n_rows,)
            The response, with NaN where missing, or with channels as the flattener was told. A
            memory-mapped or Dask array is read in blocks.
        sample_weight : array-like, optional
            A weight for each row of `y`. Only their ratios matter.
        groups : array-like, optional
            The subject of each row of `y`, for a correlation, for smoothing that leaves subjects
            out, and for ``n_basis="auto"``.

        Returns
        -------
        self : object
            The fitted regressor.

        Examples
        --------
        >>> from skfunc import *
        >>> data = datasets.make_paper_simulation(20, n_points=24, random_state=0)
        >>> table = LongFormatFlattener().fit_transform(data.X, data.Y)
        >>> design = SplineBasis("t", n_basis=10).fit_transform(table)
        >>> PenalizedFunctionalRegressor().fit(design, data.Y).coef_.shape
        (10,)
        """
        responses = (X.form if isinstance(X, Design) and X.grid_shape else ResponseForm()).read(y)
        Y = next(iter(responses.values()))
        design = self._accept(X, Y)
        rows = None if design.index is None else pd.DataFrame(index=design.index)
        same_rows = {"X": rows} if design.grid_shape or not n_points_of(Y) else {}
        check_indexes(**same_rows, Y=y, groups=groups, sample_weight=sample_weight)
        units = self._units(design, groups, sample_weight, len(Y))
        with one_blas_thread():
            for channel in channels_of([self], [design], responses, units):
                with in_channel(channel.name):
                    channel.regressors[0]._solve(channel.estimation(), 0)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the mean, on the scale of the response.

        Parameters
        ----------
        X : design
            The output of the terms that the regressor was fitted on.

        Returns
        -------
        mean : ndarray of shape (n_curves, n_points) or (n_rows,)
            Curves, or one value per row of long data. Channels come second, as in (n_curves,
            n_channels, n_points), unless long data say which each row belongs to.

        Examples
        --------
        >>> from skfunc import datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(20, n_points=24, random_state=0)
        >>> make_curve_model("x").fit(data.X, data.Y).predict({"x": [0.25, 0.75]}).shape
        (2, 24)
        """
        design = self._design(X)
        factored, parts = Factored.of([design], [self._model]), self._by_channel or {None: self}
        means = [self._shaped(self._family.mean(factored.predict(p._coef))) for p in parts.values()]
        if not self._by_channel:
            return means[0]
        stacked = np.stack(means, axis=1)
        return (
            stacked if design.channel is None else stacked[np.arange(len(stacked)), design.channel]
        )

    def summary(self) -> pd.DataFrame:
        """Describe the size and smoothness of each fitted term.

        Returns
        -------
        table : DataFrame
            A row for each term, with its number of coefficients, its effective degrees of freedom,
            and the smoothing parameter of each margin.

        Examples
        --------
        >>> from skfunc import datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(20, n_points=24, random_state=0)
        >>> table = make_curve_model("x").fit(data.X, data.Y)["regressor"].summary()
        >>> table.index.tolist(), table.columns.tolist()
        (['s(t)', 'x'], ['n_coef', 'edf', 'lambda(t)'])
        """
        check_is_fitted(self)
        if self._by_channel:
            tables = {name: part.summary() for name, part in self._by_channel.items()}
            return pd.concat(tables, names=[CHANNEL])
        model, rows = self._model, {}
        for term in sorted({column.term for column in model.columns}):
            inside = model.in_term(term)
            row = {"n_coef": inside.sum(), "edf": self._column_edf[inside].sum()}
            for (owner, margin), value in zip(model.penalties, self.lambdas_, strict=True):
                spec = model.specs[owner]
                if (
                    term in model.splines
                    and owner == model.owner(term)
                    and isinstance(spec, SplineSpec)
                ):
                    row[f"lambda({spec.penalized_along[margin]})"] = value
            rows[term] = row
        names = [model.name_of(model.columns[model.in_term(term).argmax()]) for term in rows]
        return pd.DataFrame(list(rows.values()), index=pd.Index(names, name="term"))

    @property
    def channels_(self) -> tuple[Any, ...]:
        check_is_fitted(self)
        return tuple(self._by_channel or ())

    def _gather(self, parts: "dict[Any, PenalizedFunctionalRegressor]") -> None:
        self._by_channel, self._family = parts, FAMILIES[self.family]
        for name in ("coef_", "intercept_", "lambdas_", "correlation_", "edf_", "gcv_"):
            setattr(self, name, np.array([getattr(part, name) for part in parts.values()]))

    @property
    def _smooths_automatically(self) -> bool:
        return isinstance(self.smoothing, str) and self.smoothing == "auto"

    def _units(self, design: Design, groups: Any, sample_weight: Any, n_rows: int) -> Units:
        """Read the weights, and the groups too if some setting needs them or can use them."""
        if read_correlation(self.correlation) not in ("independent", 0):
            setting = f"correlation={self.correlation!r}"
        elif isinstance(self.smoothing, str) and self.smoothing in SUBJECT_CRITERIA:
            setting = f"smoothing={self.smoothing!r}"
        else:
            can_use = self._smooths_automatically or has_automatic_basis(design)
            return Units.read(groups if can_use else None, sample_weight, n_rows)
        if groups is None:
            raise ValueError(
                f"{setting} needs groups, the subject of each curve. Call pipeline.fit(X, Y, "
                "penalizedfunctionalregressor__groups=subject), or regressor__groups for a model "
                "from a formula; or, with metadata routing on, pipeline.fit(X, Y, groups=subject)."
            )
        units = Units.read(groups, sample_weight, n_rows)
        if len(units) < FEWEST_GROUPS:
            raise ValueError(
                f"{setting} needs at least {FEWEST_GROUPS} subjects, but groups names "
                f"{len(units)}. Check that groups holds subject labels, not conditions; or use the "
                "default."
            )
        return units

    def _accept(self, X: Any, Y: Response) -> Design:
        """Check the input of `fit` against the response, and return it as a design."""
        if isinstance(X, Design):
            if isinstance(self.smoothing, str) or np.any(self.smoothing):
                refuse_stripped(X)
            remember_columns(self, positional_names(X.shape[1]), named=False)
        elif isinstance(self.smoothing, str) or np.any(self.smoothing):
            raise ValueError(
                f"smoothing={self.smoothing!r} needs a penalty, but the regressor got a plain "
                f"{type(X).__name__} and not the output of SplineBasis, TensorSplineBasis or "
                f"LinearTerms. {PENALTY_REMEDY} To fit without a penalty, set smoothing=0."
            )
        else:
            X = self._foreign_design(X, reset=True)
        self._n_points = points_per_curve(X.n_rows, Y, X.grid_shape)
        self._by_channel = None
        return X

    def _parametrize(self, design: Design, keys: Keys) -> Parametrization:
        self._model, self.n_features_in_ = Parametrization(design, keys), design.shape[1]
        check_terms(self._model)
        read_smoothing(self.smoothing, self._model)
        return self._model

    def _solver(self, index: ColumnIndex) -> Solver:
        terms, smoothing = self._model, read_smoothing(self.smoothing, self._model)
        coding = neutral_coding(terms) if self._smooths_automatically else None
        return Solver(index, terms.roughness, smoothing, coding=coding)

    def _solve(self, estimation: Estimation, position: int) -> SumsModel:
        """Fit the model at this position in `estimation`, and set the fitted attributes."""
        factored, reduction = estimation.factored, estimation.reduction
        solver = self._solver(factored.indexes[position])
        check_estimable(self._model, solver, reduction.sums, factored)
        solution = estimation.fit(position, solver)
        fit = solution.fit
        self._family = estimation.family
        self.correlation_ = estimation.correlation
        if not np.isfinite(fit.coef).all():
            raise ValueError(
                f"With smoothing={self.smoothing!r} the data do not determine the model. Use "
                "more smoothing, or lower n_basis."
            )
        self._coef, self._column_edf = fit.coef.copy(), fit.column_edf
        self._coef[0] += estimation.offset
        self.coef_, intercept = self._model.design_coef(self._coef)
        self.intercept_, self.lambdas_ = float(intercept), estimation.lambdas(solution)
        self.edf_, self.gcv_ = float(fit.column_edf.sum()), fit.gcv / solution.solver.within_scale
        # Channels share their terms, which are centred once for all.
        if not hasattr(self._model, "means"):
            patterns = factored.pattern[reduction.rows]
            mass = np.bincount(patterns, reduction.sums.mass, len(factored.covariate))
            learn_means(self._model, factored, mass)
        return solution

    def _foreign_design(self, X: Any, reset: bool) -> Design:
        """Wrap a plain array, which skfunc's terms did not make, as an unpenalized design."""
        values = validate_data(self, unmasked(X), reset=reset, dtype=np.float64)
        return from_foreign(pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None)))

    def _design(self, X: Any) -> Design:
        check_is_fitted(self)
        if not isinstance(X, Design) and not self._model.penalties:
            X = self._foreign_design(X, reset=False)
        widths = [block.spec.width for block in X.blocks] if isinstance(X, Design) else None
        if widths != [spec.width for spec in self._model.specs]:
            raise ValueError(
                "X is not the output of the terms that the regressor was fitted on. Call predict "
                f"on the whole pipeline. {PENALTY_REMEDY}"
            )
        return X

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")
