"""A bootstrap's methods that return tables."""

from typing import Any

import numpy as np
import pandas as pd

from skfunc._engines.refits.engine import RefitEngine
from skfunc._inference.procedure import Procedure
from skfunc._inference.pvalues import anova, learner_anova, term_tests
from skfunc._inference.queries import Queries
from skfunc._input.response_form import CHANNEL
from skfunc._questions.scalars import Scalars
from skfunc._results.table import Source, Table


class TableMethods(Queries):
    def anova(self, *, channels: Any = None) -> pd.DataFrame:
        """Test every main effect and interaction, averaged over the rest of the model.

        Other factors are averaged with equal weights, and other numeric covariates as observed. So
        the table does not depend on reference levels, on origins or on the order of terms. Around
        a learner that has no terms, each column gets a row for its cross-fitted average effect.

        Parameters
        ----------
        channels : list, optional
            Use only these of the response's channels. A row pools over them, whatever their units.

        Returns
        -------
        table : DataFrame
            A row for each term, with its ``pvalue``, an ``adjusted_pvalue`` that allows for all
            rows, and ``explained``: the effect's share of itself plus the residual variance of
            single curves, which is partial η² over the whole curve. The table's attribute
            ``warnings`` is as on a :class:`Band`.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b", "c", "a", "b"] * 40)
        >>> boot = WildBootstrap(make_curve_model("x * task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> table = boot.anova()
        >>> table.index.tolist(), table.columns.tolist()
        (['x', 'task', 'x:task'], ['pvalue', 'adjusted_pvalue', 'explained'])
        """
        with self._answering() as found:
            picked, study, engine = self._picked(channels), self._study_rows("anova"), self._engine
            if isinstance(engine, RefitEngine) and not engine.model.has_terms:
                tests = learner_anova(engine, study, self._used)
            else:
                tests = anova(picked, study)
        table = Table(tests.table)
        table.warnings, table.note = tuple(found), tests.note
        table.source = Source(self.grouping_, tests.n_replicates)
        return table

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
