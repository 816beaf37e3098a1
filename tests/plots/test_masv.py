import numpy as np
import pytest

import fancast as fc


@pytest.fixture(scope="module")
def fits():
    data = fc.datasets.us_macro()["inflation"].rename("$ price_$")
    options = {"seed": 1, "sampler": "direct", "check": False, "log_likelihood": False}
    names = {"_$a^$": "UCSV-MA", "b": "UC-MA-NoSV"}
    return {key: fc.preset(name).fit(data, 50, 50, 1, **options) for key, name in names.items()}


def test_lines_are_the_medians_and_names_stay_text(fits):
    for ax, paths in [
        (fc.plot_trend(fits), [fit.trend() for fit in fits.values()]),
        (fc.plot_volatility(fits), [fit.volatility() for fit in fits.values()]),
        (fc.plot_volatility(fits, "trend"), [fit.volatility(of="trend") for fit in fits.values()]),
    ]:
        ax.figure.canvas.draw()
        for line, path in zip(ax.lines[:2], paths, strict=True):
            np.testing.assert_allclose(line.get_ydata(), np.median(path, axis=(0, 1)))
        assert ax.get_title("left").endswith("$ price_$")
        assert ax.get_legend().get_texts()[0].get_text() == "_$a^$"


def test_density_has_unit_area_and_shows_zero(fits):
    ax = fc.plot_ma_density(fits["b"])
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.01)
    assert ax.get_xlim()[0] <= 0 <= ax.get_xlim()[1]
    assert fc.plot_ma_density(fits, ax=ax) is ax


@pytest.mark.parametrize("plot", ["plot_trend", "plot_volatility", "plot_ma_density"])
def test_other_things_are_refused(plot):
    with pytest.raises(fc.InputError, match="needs the fit of an fc.MASV"):
        getattr(fc, plot)(fc.MASV())
