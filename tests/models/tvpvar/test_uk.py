import pytest

import fancast as fc
from replications.uk_data import uk_data
from tests.outside import outside


@pytest.mark.slow
def test_default_fit_converges_and_finds_the_papers_core_inflation():
    fit = fc.preset("TVP-VAR").fit(uk_data(outside("data")), seed=1, progress=False)
    assert fit.diagnose().ok
    median = fc.bands(fit.core_inflation().sel(date="2002Q4"), 0.5).item()
    # The data are a later vintage, so the yardstick is the paper's own interquartile range.
    assert 1.94 < median < 2.38
