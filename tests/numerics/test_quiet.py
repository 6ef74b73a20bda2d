import warnings

import pytest

from skfunc._numerics.quiet import no_warnings
from tests.helpers import overlap


def still_warns():
    # The tests turn warnings into errors; `pytest.warns` would replace the filters under test.
    with pytest.raises(UserWarning):
        warnings.warn("heard", stacklevel=1)


def test_only_the_quiet_thread_is_silenced_and_only_meanwhile():
    filters = list(warnings.filters)
    with no_warnings():
        warnings.warn("unheard", stacklevel=1)
    with overlap(no_warnings, still_warns):
        still_warns()
    assert warnings.filters == filters


def test_a_filter_that_is_set_meanwhile_stays():
    with overlap(no_warnings, lambda: warnings.filterwarnings("ignore", "dull")):
        warnings.warn("dull", stacklevel=1)
