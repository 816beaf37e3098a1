import pickle
import subprocess
import sys

import numpy as np

from fancast.forecasting.deferred import deferred


def test_values_are_computed_once_when_any_part_is_first_read():
    whole, calls = np.arange(24.0).reshape(2, 3, 4), []
    variable = deferred(lambda: calls.append(1) or whole, {"a": 2, "b": 3, "c": 4})
    part = variable.copy(deep=True)[1, [2, 0], [3, 1]]
    assert not calls
    np.testing.assert_array_equal(part, [[23, 21], [15, 13]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(variable)), whole)
    assert calls == [1]


def test_an_xarray_without_its_private_names_computes_at_once():
    code = """
import xarray.core.indexing as private
del private.explicit_indexing_adapter
import fancast as fc
from fancast.forecasting.deferred import deferred
fc.ConjugateVAR, fc.backtest
variable = deferred(lambda: print("computed") or [1, 2], {"a": 2})
print("read", variable.values)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == "computed\nread [1 2]\n"
