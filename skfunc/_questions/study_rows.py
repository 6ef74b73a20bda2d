"""Reading the rows that a band is asked about."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._design.factored import distinct_rows
from skfunc._input.cells import detached, value_codes
from skfunc._input.columns import Encoding, from_numbers, kind_of
from skfunc._input.frames import TIME, brief
from skfunc._input.study import Study
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, least_hole_in, summing
from skfunc._questions.average import Average
from skfunc._storage import Stored

_N_TIMES = 101
#: A numeric column with up to this many values may be compared level by level.
_MOST_NUMERIC_LEVELS = 12


@dataclass(frozen=True, eq=False)
class StudyRows(Stored, record="study rows"):
    """What queries need of the study: its distinct covariates, and for long data its times."""

    rows: pd.DataFrame
    #: A sparse matrix of each subject's share in each row. A subject counts by its mean weight,
    #: which its curves share equally, and a survey's unit by its total weight.
    members: Any
    #: Evenly spaced over the observed times, or round the cycle if those go round it.
    times: pd.Index | None

    @classmethod
    def of(cls, study: Study, used: list[str], mass: Array, model: FittedModel) -> "StudyRows":
        """Condense a study; `mass` is the weight of the data in each of its rows.

        Its subjects must be numbered as the engine numbers them.
        """
        kept = np.flatnonzero(mass)
        subject, times = study.units.subject[kept], None
        shares = study.units.weight[kept]
        if study.units.grouping is None or study.units.grouping.strata is None:
            shares = shares / np.bincount(subject)[subject]
        if study.is_long and TIME in study.frame:
            encoding = model.folded_time or Encoding.learn(study.frame[TIME].iloc[kept], TIME)
            if encoding.kind != "factor":
                numbers = encoding.encode(study.frame[TIME].iloc[kept])
                spaced = np.linspace(*_ends(np.unique(numbers), model.period), _N_TIMES)
                times = from_numbers(spaced, encoding.kind, encoding.zone)
        frame = study.frame.iloc[kept]
        codes = [value_codes(frame[name]) for name in used if name != TIME or times is None]
        row, first = distinct_rows(codes, len(frame))
        frame = frame.drop(columns=[] if times is None else [TIME])
        # A column that is not used may have to be there, but its values need not be kept.
        is_used = frame.columns.isin(used)
        parts = (
            frame.loc[:, is_used].iloc[first],
            frame.loc[:, ~is_used].iloc[first[:1].repeat(len(first))],
        )
        rows = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        rows = detached(rows[frame.columns])
        return cls(
            rows,
            sparse.csc_array(
                (shares / shares.sum(), (subject, row)), (len(study.units), len(rows))
            ),
            times,
        )

    def average(self, given: list[str], used: list[str]) -> Average:
        others = self.rows.drop(columns=[name for name in given if name in self.rows])
        row, first = distinct_rows(
            [value_codes(others[n]) for n in others if n in used], len(others)
        )
        return Average(others.iloc[first], self.members @ summing(row).T)

    def pairs(
        self, name: str, within: list[str], used: list[str], model: FittedModel
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the later and the earlier level of every pair, in each cell of `within`."""
        if len({name, *within}) <= len(within):
            raise ValueError(
                f"by={within} repeats a column, or has {name!r}, whose levels are compared. Name "
                "each of the other factors once."
            )
        cells, levels = pd.DataFrame(index=[0]), self._levels(name, used, model)
        for other in within:
            cells = cells.merge(self._levels(other, used, model), how="cross")
        earlier, later = np.triu_indices(len(levels), 1)
        first, second = (cells.merge(levels.iloc[side], how="cross") for side in (later, earlier))
        return first, second

    def _levels(self, name: str, used: list[str], model: FittedModel) -> pd.DataFrame:
        column = self.rows[name]
        if name not in used:
            raise ValueError(f"The model does not use column {name!r}. Choose from {brief(used)}.")
        if kind_of(column) != "factor" and column.nunique() > _MOST_NUMERIC_LEVELS:
            specs = model.terms.specs if model.has_terms else []
            if not any(e.name == name and e.levels for spec in specs for e in spec.encodings):
                raise ValueError(
                    f"pairwise_band needs a factor, but column {name!r} has {column.nunique()} "
                    "numeric values. Use contrast_band for the values that you want to compare."
                )
        is_ordered = kind_of(column) != "factor" or isinstance(column.dtype, pd.CategoricalDtype)
        key = None if is_ordered else lambda values: values.astype(str)
        return column.dropna().drop_duplicates().sort_values(key=key).to_frame()


def _ends(times: Array, period: float | None) -> tuple[float, float]:
    """Return the ends of the stretch that rising times cover, which may run round a cycle."""
    if period is None or len(times) < 3:
        return times[0], times[-1]
    if np.ptp(times) > period:
        return _ends(times[0] + np.unique((times - times[0]) % period), period)
    gaps = np.diff(times, append=times[0] + period)
    if gaps.max() <= least_hole_in(gaps):
        return times[0], times[0] + period
    last = int(gaps.argmax())
    return (
        (times[0], times[-1]) if last == len(times) - 1 else (times[last + 1], times[last] + period)
    )


def matched(rows: pd.DataFrame, reference: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the reference a row for each row. A side that has no time takes the other's."""
    if len(reference) == 1:
        reference = reference.iloc[np.zeros(len(rows), dtype=int)]
    if len(reference) != len(rows):
        raise ValueError(
            f"X_reference has {len(reference)} rows. Give it one, or {len(rows)} like X."
        )
    if (TIME in rows) != (TIME in reference):
        times = {TIME: (rows if TIME in rows else reference)[TIME].array}
        rows, reference = rows.assign(**times), reference.assign(**times)
        if rows.reset_index(drop=True).equals(reference.reset_index(drop=True)):
            raise ValueError(
                f"Only one of X and X_reference has a column {TIME!r}, so both get its times, and "
                f"then they are the same. To compare times, give each its own {TIME!r}."
            )
    return rows, reference
