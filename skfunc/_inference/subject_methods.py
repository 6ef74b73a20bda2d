"""A bootstrap's methods about its subjects: who differs, and how reliable their curves are."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skfunc._inference.agreement import agreement_band
from skfunc._inference.curve_bands import Request
from skfunc._inference.effect_rows import Row
from skfunc._inference.own_effects import influence, subject_effects
from skfunc._inference.queries import Queries
from skfunc._inference.seen import conditions
from skfunc._inference.variance import LABELS, variance_band
from skfunc._input.frames import brief, check_indexes, column_name
from skfunc._input.parameters import check_choice, check_level
from skfunc._models.wrapping.steps import name_of
from skfunc._numerics.arrays import Array
from skfunc._questions.effects import named_effect
from skfunc._results.band import Band
from skfunc._results.table import Table


class SubjectMethods(Queries):
    #: The subjects' labels in the engine's order, if they are independent.
    _labels: Array | None = None
    #: The labels of the rows of X, if it had any.
    _index: pd.Index | None = None

    def subject_effects(
        self,
        term: str,
        *,
        of: str = "curve",
        window: Any = None,
        reference_window: Any = None,
        channels: Any = None,
    ) -> pd.DataFrame:
        """Return each subject's own effect of a term that varies within subjects.

        It is from a regression of that subject's curves alone, at each time, with no smoothing or
        shrinking. Pass the table to a band's ``plot(curves=)`` to draw it behind the band.

        Parameters
        ----------
        term : str
            A row of :meth:`anova`.
        of : {"curve", "mean", "area"}, default="curve"
            Whole curves, or one number for each.
        window, reference_window, channels
            As in :meth:`pairwise_band`.

        Returns
        -------
        effects : DataFrame
            A row for each subject, and a column for each time or for the one number. For a factor
            it is each later level less each earlier one, and for a number the slope. Several
            contrasts or channels are further levels of the index. It is NaN where a subject lacks
            the curves to tell.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b"] * 100)
        >>> boot = WildBootstrap(make_curve_model("x + task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> boot.subject_effects("task").shape
        (40, 24)
        """
        request = Request(window, of, own_baseline=reference_window)
        single = self._single_curves("subject_effects", request, channels, is_continuous=True)
        with self._answering():
            return subject_effects(single, self._row("subject_effects", term, channels)[0])

    def influence(
        self, term: str, *, of: str = "curve", window: Any = None, channels: Any = None
    ) -> pd.DataFrame:
        """Say how far, and at which time, leaving out each subject moves a term.

        The fit is the lightly smoothed one behind the bands, and its smoothing is held. Nothing is
        refitted.

        Parameters
        ----------
        term : str
            A row of :meth:`anova`.
        of, window, channels
            As in :meth:`subject_effects`.

        Returns
        -------
        table : DataFrame
            A row for each subject, the most influential first. Where leaving it out moves the
            effect by the most standard errors of the other subjects, the table has that ``shift``,
            the ``shift_in_se``, the ``time``, and the ``estimate`` there, with and ``without`` the
            subject. It also names the ``contrast`` and the ``channel``, if there are several.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b"] * 100)
        >>> boot = WildBootstrap(make_curve_model("x + task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> boot.influence("x").columns.tolist()
        ['shift', 'shift_in_se', 'time', 'estimate', 'without']
        """
        check_choice("of", of, ["curve", "mean", "area"])
        with self._answering() as found:
            row = self._row("influence", term, channels)
            if self._labels is None:
                raise ValueError(
                    "influence leaves out independent subjects, so it does not take crossed groups "
                    "or strata, or a bootstrap that an earlier skfunc stored. Fit one with a "
                    "single column of groups."
                )
            names = self._picked(channels).names
            table = Table(influence(row, names, self._labels, Request(window, of)))
        table.warnings = tuple(found)
        return table

    def variance_band(
        self,
        component: str = "icc",
        *,
        level: float = 0.95,
        kind: str = "joint",
        window: Any = None,
        of: str = "curve",
        channels: Any = None,
    ) -> Band:
        """Return a band for the variance between subjects, that within them, or the ICC.

        All are of what the model's covariates leave, and are estimated at each time by moments.

        Parameters
        ----------
        component : {"icc", "between", "within"}, default="icc"
            The intraclass correlation is the share of the variance of single curves that lies
            between subjects: the reliability of one curve.
        level, kind, window, channels
            As in :meth:`confidence_band`.
        of : {"curve", "mean", "area"}, default="curve"
            With ``"mean"``, the variance or the ICC of the curves' means over the window.

        Returns
        -------
        band : Band
            One curve, or one for each channel. Its limits stay in the component's range.

        References
        ----------
        Henderson (1953), Estimation of variance and covariance components. Biometrics 9.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b"] * 100)
        >>> boot = WildBootstrap(make_curve_model("x + task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> band = boot.variance_band("icc")
        >>> bool(band.lower.min() >= 0 and band.upper.max() <= 1)
        True
        """
        check_choice("component", component, list(LABELS))
        check_choice("kind", kind, ["joint", "pointwise"])
        single = self._single_curves("variance_band", Request(window, of), channels, True)
        with self._answering() as found:
            band = variance_band(single, component, check_level(level), kind, self._engine)
        advice = (
            f"Subjects' own responses to {brief(varying)} count as variance within them. For the "
            "reliability in one condition, fit its curves alone."
            if (varying := conditions(single.kept, self._used))
            else ""
        )
        return replace(band, warnings=tuple(found), _advice=advice)

    def agreement_band(
        self,
        column: str,
        *,
        pairs: Any = None,
        level: float = 0.95,
        window: Any = None,
        of: str = "curve",
        channels: Any = None,
    ) -> Band:
        """Return the bias between two methods, and limits for their single paired differences.

        At each time, the limits hold `level` of the differences of new subjects. They take those
        differences to be normal, with a spread that does not depend on the size of the measurement.
        The model's other covariates play no part.

        Parameters
        ----------
        column : str
            The column of `X` with the two methods. The later is compared with the earlier.
        pairs : array-like or str, optional
            A label for each row of the study, or a column of `X`, that the two curves of a pair
            share within their subject. It is needed if a subject has several pairs.
        level, window, of, channels
            As in :meth:`variance_band`.

        Returns
        -------
        band : Band
            Its `estimate` is the bias, and `se` the standard deviation of single differences. Its
            limits allow for the error of both. It also has pointwise confidence intervals, with
            their two ends along a first axis: ``bias_interval`` for the bias, and
            ``lower_interval`` and ``upper_interval`` for the population's own limits.

        References
        ----------
        Bland and Altman (2007), Agreement between methods of measurement with multiple
        observations per individual. Journal of Biopharmaceutical Statistics 17.

        Examples
        --------
        >>> import numpy as np
        >>> from skfunc import WildBootstrap, make_curve_model
        >>> row, Y = np.arange(80), np.random.default_rng(0).normal(size=(80, 24))
        >>> boot = WildBootstrap(make_curve_model("device"), n_resamples=99, random_state=0)
        >>> boot = boot.fit({"device": ["old", "new"] * 40}, Y, groups=row // 8)
        >>> boot.agreement_band("device", pairs=row // 2).upper.shape
        (24,)
        """
        single = self._single_curves("agreement_band", Request(window, of), channels, True)
        name = column_name(column, list(single.kept.frame.columns))
        check_indexes(X=None if self._index is None else self._index.to_series(), pairs=pairs)
        with self._answering():
            return agreement_band(single, name, pairs, check_level(level))

    def _row(self, need: str, term: str, channels: Any) -> Row:
        picked = self._picked(channels)
        if not self._engine.is_transparent:
            raise ValueError(
                f"{need} cannot see into a pipeline that ends in "
                f"{name_of(self._engine.model.steps[-1])} or learns from y on the way. Use a "
                "pipeline of skfunc terms, such as make_curve_model builds."
            )
        return named_effect({row[0].name: row for row in self._effects(need, picked)}, term)[1]
