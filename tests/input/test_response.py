import numpy as np
import pandas as pd
import pytest

from skfunc._input.response import as_response


def test_columns_sorted_as_text_warn_unless_that_is_their_order():
    Y = pd.DataFrame(np.eye(12), columns=[f"h{hour}" for hour in range(12)])
    assert (as_response(Y) == np.eye(12)).all()
    as_response(Y.set_axis([f"h{hour:02}" for hour in range(12)], axis=1))
    with pytest.warns(UserWarning, match="sorted as text"):
        as_response(Y.sort_index(axis=1))
