"""A bootstrap's methods that return tables."""

from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skfunc._engines.sums.sandwich import MOST_GROUPS
from skfunc._inference.anova import (
    curve_table,
    named_windows,
    window_table,
    windows_in_words,
    without_shifts,
)
from skfunc._inference.cluster_table import cluster_table, read_adjacency
from skfunc._inference.cross_fitting import CROSS_FITTED
from skfunc._inference.effect_rows import Row, Stretch
from skfunc._inference.methods_text import methods_text
from skfunc._inference.own_baselines import from_own_baselines
from skfunc._inference.procedure import Procedure
from skfunc._inference.pvalues import CROSS_FITTED_NOTE, TableOfTests, term_tests
from skfunc._inference.queries import Queries
from skfunc._input.frames import TIME
from skfunc._input.response_form import CHANNEL
from skfunc._questions.effects import named_effect
from skfunc._questions.scalars import Scalars
from skfunc._results.table import Source, Table
from skfunc._warnings import Diagnostic


class TableMethods(Queries):
    @from_own_baselines
    def anova(
        self,
        *,
        channels: Any = None,
        of: str = "curve",
        window: Any = None,
        reference_window: Any = None,
        time: bool = False,
    ) -> pd.DataFrame:
        """Test every main effect and interaction, averaged over the rest of the model.

        Other factors are averaged with equal weights, and other numeric covariates as observed. So
        the table does not depend on reference levels, on origins or on the order of terms. Around
        a learner that has no terms, each column gets a row for its cross-fitted effect, averaged
        over all the others as observed.

        Parameters
        ----------
        channels : list or dict, optional
            Use only these channels, or the means of these regions, as in :meth:`confidence_band`.
            A test of curves pools over them, whatever their units. For a mean, each has its rows.
        of : {"curve", "mean", "area"}, default="curve"
            Test whole curves, or one number for each: for two levels in a balanced design, that is
            the paired or Welch t-test.
        window : (start, end) or dict, optional
            Test only this stretch of time. For a mean or area, a dict of them by name gives rows
            for each.
        reference_window : (start, end), optional
            First take from each curve its own mean over this baseline.
        time : bool, default=False
            Add the row ``"time"``, which tests whether the mean curve is flat. A model without
            covariates always has it.

        Returns
        -------
        table : DataFrame
            A row for each term, with its ``pvalue`` and an ``adjusted_pvalue`` that allows for all
            rows. ``explained`` is generalized η², and ``partial_explained`` is partial η². ``F``
            has the degrees of freedom ``df_num`` and ``df_den``. For curves it is the largest, at
            ``time`` and in ``channel``. The attribute ``warnings`` is as on a :class:`Band`.

        References
        ----------
        Brunner, Dette and Munk (1997), Box-type approximations in nonparametric factorial designs.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b", "c", "a", "b"] * 40)
        >>> boot = WildBootstrap(make_curve_model("x * task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> boot.anova().index.tolist()
        ['x', 'task', 'x:task']
        >>> boot.anova(of="mean", window=(0, 0.5)).columns.tolist()[:5]
        ['F', 'df_num', 'df_den', 'pvalue', 'adjusted_pvalue']
        """
        picked, stretch = self._picked(channels), Stretch(window, reference_window)
        with_mean = bool(time) or not {*self._used} - {TIME}
        _check_table(of, stretch, with_mean)
        kept = (
            None
            if isinstance(self._curves_kept, str)
            else cache(lambda: self._kept_curves("anova", channels))
        )
        with self._answering() as found:
            windows = [*named_windows(window).values(), reference_window]
            rows = self._effects("anova", picked, with_mean, windows)
            rows, note = without_shifts(
                rows or self._effects("anova", picked, True, windows), stretch
            )
            if of == "curve":
                tests = curve_table(rows, picked.names, stretch, kept)
            else:
                table = window_table(rows, picked.names, stretch, kept)
                tests = TableOfTests(table, 0, windows_in_words(rows[0][0], window))
        if any(len(row[0].marginal.variables) > 1 for row in rows):
            note += (
                "\nMain effects weight other factors' levels equally; pairwise_band weights them "
                "by their numbers of subjects."
            )
        if of == "curve" and self._labels is not None and len(self._labels) > MOST_GROUPS:
            note += f"\nF and df_den are from the subjects merged into {MOST_GROUPS} random groups."
        return self._for_a_paper(tests, found, note.strip(), rows)

    @from_own_baselines
    def clusters(
        self,
        term: str,
        *,
        adjacency: Any = None,
        threshold: float = 0.05,
        channels: Any = None,
        window: Any = None,
        reference_window: Any = None,
    ) -> pd.DataFrame:
        """Test the stretches of time, and of adjacent channels, in which a term's F is large.

        A cluster's mass is compared with the largest in each of the default test's replicates. Its
        p-value is for the null that the term has no effect at all, so it does not vouch for the
        cluster's edges. To say where an effect is, use a band.

        Parameters
        ----------
        term : str
            A row of :meth:`anova`.
        adjacency : array, sparse matrix or DataFrame of shape (n_channels, n_channels), optional
            1 for the channels that touch, or the matrix and names that
            ``mne.channels.find_ch_adjacency`` returns. By default none do.
            The p-values always allow for all channels.
        threshold : float, default=0.05
            The uncorrected p-value below which a point joins a cluster.
        channels, window, reference_window
            As in :meth:`anova`.

        Returns
        -------
        table : DataFrame
            A row for each cluster, the heaviest first: its ``start`` and ``end``, a tuple of its
            ``channels``, its ``mass`` and its ``pvalue``. For one contrast, a cluster has one sign
            and its mass is the sum of the absolute t. Otherwise it is the sum of F. On periodic
            time, a cluster that runs round the end of the cycle ends before it starts.

        References
        ----------
        Maris and Oostenveld (2007), Nonparametric statistical testing of EEG- and MEG-data.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot.fit(data.X, data.Y, groups=data.groups).clusters("x").columns.tolist()
        ['start', 'end', 'channels', 'mass', 'pvalue']
        """
        picked, stretch = self._picked(channels), Stretch(window, reference_window)
        if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 < threshold < 1:
            raise ValueError(
                f"threshold={threshold!r} must be a p-value between 0 and 1, such as 0.05, and "
                "not a value of t or F."
            )
        touching = read_adjacency(adjacency, picked.names, self._channels.names)
        with self._answering() as found:
            rows = self._effects("clusters", picked, self._engine.model.has_terms, stretch)
            row = named_effect({row[0].name: row for row in rows}, term)[1]
            without_shifts([row], stretch)
            table, count = cluster_table(row, picked.names, touching, float(threshold), stretch)
        note = f"No point has an uncorrected p-value below {threshold:g}." * table.empty
        return self._for_a_paper(TableOfTests(table, count, ""), found, note, [row])

    def _for_a_paper(
        self, tests: TableOfTests, found: list[Diagnostic], note: str, rows: list[Row]
    ) -> Table:
        table, is_learnt = Table(tests.table), rows[0][0].engine.default_method == CROSS_FITTED
        notes = [CROSS_FITTED_NOTE * is_learnt, note, tests.note]
        table.warnings, table.note = tuple(found), "\n".join(filter(None, notes))
        table.source = Source(self.grouping_, tests.n_replicates)
        return table

    def methods_text(self) -> str:
        """Describe the model, the default band and the default test, for a paper's methods section.

        Returns
        -------
        text : str
            A paragraph, followed by its references. If you ask for a method by name, or for a
            level other than 95%, say so in its place.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> "40 subjects" in boot.fit(data.X, data.Y, groups=data.groups).methods_text()
        True
        """
        channels, given = self._picked(None), (self.grouping_, self.n_subjects_, self._is_weighted)
        return methods_text(channels, self.estimator, *given)

    def term_tests(self, *, channels: Any = None) -> pd.DataFrame:
        """Test each term but the mean curve against zero, with the others in the model.

        Each test is the default one of :class:`NoCovariateEffectTest`, against the model without
        the term. Beside an interaction, that is a main effect at the reference level, or at 0. For
        main effects on average, use :meth:`anova`.

        Parameters
        ----------
        channels : list, optional
            Use only these of the response's channels. A row pools over them, whatever their units.

        Returns
        -------
        table : DataFrame
            A row for each term, with the ``statistic``, its ``pvalue``, and an ``adjusted_pvalue``
            that allows for all rows. The table's attribute ``warnings`` is as on a :class:`Band`.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x + z"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.term_tests()
        >>> table.index.tolist(), table.columns.tolist()
        (['x', 'z'], ['statistic', 'pvalue', 'adjusted_pvalue'])
        """
        with self._answering() as found:
            tests = term_tests(self._picked(channels))
        table = Table(tests.table)
        table.warnings, table.note = tuple(found), tests.note
        return table

    def summary(
        self,
        *,
        level: float = 0.95,
        kind: str = "pointwise",
        method: str = "auto",
        channels: Any = None,
    ) -> pd.DataFrame:
        """Return confidence limits for each coefficient that is a single number.

        Parameters
        ----------
        level, kind, method, channels
            As in :meth:`confidence_band`, but `kind` is ``"pointwise"`` by default.

        Returns
        -------
        table : DataFrame
            A row for each linear coefficient, and for the intercept unless a spline holds it.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("const(x)"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.summary()
        >>> table.index.tolist(), table.columns.tolist()
        (['x'], ['estimate', 'se', 'lower', 'upper'])
        """
        with self._answering():
            picked = self._picked(channels, method)
            scalars = Scalars(picked.engines[0].model)
            limits = Procedure(picked, self._ranges, level, kind, method).answer(scalars)
        estimate, lower, upper, se, *_ = (
            np.stack(part, 1).ravel() for part in zip(*limits, strict=True)
        )
        index = pd.Index(scalars.names, name="term")
        if picked.are_named:
            index = pd.MultiIndex.from_product([index, picked.names], names=["term", CHANNEL])
        return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index)


def _check_table(of: str, stretch: Stretch, with_mean: bool) -> None:
    if of not in ("curve", "mean", "area"):
        raise ValueError(
            f"anova takes of='curve', 'mean' or 'area', and not {of!r}. For peaks and their times, "
            "use pairwise_band or contrast_band, whose results have p-values."
        )
    if of == "curve" and isinstance(stretch.window, Mapping):
        raise ValueError("Several windows need of='mean' or 'area'. Otherwise give one window=.")
    if of != "curve" and with_mean and stretch.reference_window is None:
        raise ValueError(
            f"The row for time tests a change, and of={of!r} leaves one number. Give a "
            "reference_window= to compare it with, or use of='curve'."
        )
