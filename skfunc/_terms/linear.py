"""Unpenalized terms: covariates, factors and their products."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

from skfunc._design.term_specs import LinearSpec, Multiplier, Spec
from skfunc._input.columns import Encoding
from skfunc._input.frames import ColumnKey
from skfunc._input.parameters import check_size
from skfunc._terms.base import Source, Term


def multipliers(encoding: Encoding, reference: Any) -> list[Multiplier]:
    """Return a numeric column as it is, or an indicator for each level but the reference."""
    if encoding.kind == "factor":
        return [Multiplier(encoding, level) for level in encoding.contrasts(reference)]
    if reference is not None:
        raise ValueError(
            f"reference={reference!r} was given for column {encoding.name!r}, which is not a "
            "factor. Convert the column with .astype('category'), or drop reference."
        )
    return [Multiplier(encoding)]


class LinearTerms(Term, record="LinearTerms"):
    """Linear effects of covariates, factors and their products.

    Text, categorical and boolean columns are factors, with a coefficient for each level but the
    reference. Timedeltas and datetimes count in seconds. The model always has an intercept.

    Parameters
    ----------
    columns : list of str, int or tuple
        Columns by name or position. A tuple inside the list is a product, so
        ``["t", "x", ("t", "x")]`` gives two slopes and their interaction.
    reference : dict, optional
        The reference level of some factors, as ``{column: level}``. The default is the first
        category of a categorical column, and otherwise the first level in sorted order.
    name : str, optional
        One name for all these columns, where they are reported as one term. By default each
        entry of `columns` is a term, named like ``"age:sex"``. Coefficients keep their own names.

    Attributes
    ----------
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfunc import LinearTerms
    >>> X = pd.DataFrame({"age": [40, 65, 52], "sex": ["f", "m", "f"]})
    >>> terms = LinearTerms(["age", "sex", ("age", "sex")], reference={"sex": "m"})
    >>> terms.fit(X).get_feature_names_out().tolist()
    ['age', 'sex[f]', 'age:sex[f]']
    """

    # The default for objects that were pickled before `name` was a parameter.
    name: str | None = None

    def __init__(
        self,
        columns: Sequence[ColumnKey | tuple[ColumnKey, ...]] | ColumnKey,
        *,
        reference: Mapping[ColumnKey, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self.columns = columns
        self.reference = reference
        self.name = name

    def _learn(self, source: Source) -> list[Spec]:
        columns: Any = self.columns
        is_list = isinstance(columns, Iterable) and not isinstance(columns, str)
        listed = list(columns) if is_list else [columns]
        products = [
            [source.name(key) for key in (entry if isinstance(entry, tuple | list) else [entry])]
            for entry in listed
        ]
        if not products or not all(products):
            raise ValueError("columns is empty. Name at least one, or leave LinearTerms out.")
        if not isinstance(self.reference, Mapping | None):
            raise ValueError(
                f"reference must map columns to levels: {{column: {self.reference!r}}}."
            )
        references = {source.name(key): level for key, level in (self.reference or {}).items()}
        used = dict.fromkeys(itertools.chain(*products))
        for name in references.keys() - used.keys():
            raise ValueError(f"reference names {name!r}, which is not in columns. Add or drop it.")
        options = {name: multipliers(source.learn(name), references.get(name)) for name in used}
        width = sum(prod(len(options[name]) for name in names) for names in products)
        check_size(width, f"LinearTerms({listed})")
        return [
            LinearSpec(chosen, self.name)
            for names in products
            for chosen in itertools.product(*(options[name] for name in names))
        ]
