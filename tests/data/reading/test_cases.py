"""Small invented files in the shapes of real publishers', with their right values."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import fancast as fc

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
ENCODINGS = {"dates_in_legacy_encoding.csv": "gbk"}
WARNINGS = {
    "volume_with_suffix.csv": ["'Vol.' was left out"],
    "day_and_month_swapped.xlsx": ["Days and months were swapped in the file, and are put back"],
    "quarterly_in_first_month.csv": ["Taken as quarterly, and moved to each quarter's last month"],
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_an_encoding_that_is_not_evident_is_asked_for(name):
    with pytest.raises(fc.InputError, match="set encoding="):
        fc.read(FOLDER / name)


@pytest.mark.parametrize("name", CASES)
def test_each_file_gives_its_values(name):
    case = CASES[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = fc.read(FOLDER / name, **{"encoding": ENCODINGS.get(name)} | case["args"])
    assert [re.split("[:.] ", str(each.message))[0] for each in caught] == WARNINGS.get(name, [])
    assert data.index.freqstr[0] == case["freq"]
    assert list(data.index.astype(str)) == case["index"]
    assert list(data) == case["columns"]
    for column, values in case["values"].items():
        np.testing.assert_allclose(data[column], np.array(values, float), rtol=1e-11)
