"""Which upgrade each class needs, and up to which format."""

from skfunc._design.term_specs import SplineSpec
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.sums.engine import SumsEngine
from skfunc._fit.solver import Solver
from skfunc._inference.bootstrap import Bootstrap
from skfunc._inference.effect_test import NoCovariateEffectTest
from skfunc._legacy import format_3
from skfunc._legacy import formats_1_and_2 as early
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._questions.study_rows import StudyRows
from skfunc._results.band import Band
from skfunc._storage import UPGRADES


def install() -> None:
    UPGRADES.update(
        {
            SplineSpec: (2, early.spline),
            Solver: (2, early.solver),
            StudyRows: (2, early.study_rows),
            Refitter: (2, early.refitter),
            PenalizedFunctionalRegressor: (1, early.regressor),
            Bootstrap: (2, early.bootstrap),
            NoCovariateEffectTest: (2, early.test),
            RefitEngine: (3, format_3.refit_engine),
            Band: (3, format_3.band),
            SumsEngine: (3, format_3.sums_engine),
        }
    )
