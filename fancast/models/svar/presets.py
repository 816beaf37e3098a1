"""Published specifications of the structural and steady-state VAR.

The Swedish models name their columns as follows. ``dy_f``, ``pi_f`` and ``i_f`` are foreign growth,
inflation and interest; ``u`` is unemployment; ``dy``, ``dw``, ``pi`` and ``i`` are growth, wage
growth, inflation and interest; ``q`` is the log real exchange rate; and ``before_1993`` is 1
through 1992Q4 and 0 afterwards. Österholm's inflation is over four quarters, and counts as a level;
Villani's is over one, and counts as a growth rate.
"""

from collections.abc import Collection, Iterable

from fancast.models.svar.model import StructuralVAR
from fancast.models.svar.prior import StructuralVARPrior

FOREIGN = ("dy_f", "pi_f", "i_f")
REGIME = "before_1993"

#: Österholm (2008), equation (4), with each equation's own variable first.
OSTERHOLM_PATTERN = {
    "foreign demand": ("dy_f",),
    "foreign cost": ("pi_f",),
    "foreign policy": ("i_f", "pi_f"),
    "supply": ("u", "dy"),
    "demand": ("dy", "dy_f", "pi_f", "i_f", "pi", "i"),
    "wage setting": ("dw", "dy_f", "pi_f", "u", "dy", "pi"),
    "price setting": ("pi", "dy_f", "pi_f", "i_f", "dy", "dw"),
    "policy": ("i", "pi_f", "i_f", "u", "dw", "pi", "q"),
    "exchange rate": ("q", "dy_f", "pi_f", "i_f", "u", "dy", "dw", "pi", "i"),
}

#: Villani's (2009) intervals for each steady state and its shift. Growth and inflation are in
#: percent at an annual rate.
VILLANI_INTERVALS = {
    "dy_f": ((2.0, 3.0), (-1.0, 1.0)),
    "pi_f": ((1.5, 2.5), (1.5, 2.5)),
    "i_f": ((4.5, 5.5), (1.5, 2.5)),
    "dy": ((2.0, 2.5), (-1.0, 1.0)),
    "pi": ((1.7, 2.3), (4.3, 5.7)),
    "i": ((4.0, 4.5), (3.0, 5.5)),
    "q": ((3.85, 4.0), (-0.5, 0.5)),
}


def _own_lags(variables: Iterable[str], growth: Collection[str]) -> dict[str, float]:
    return {name: 0.0 if name in growth else 0.9 for name in variables}


def _osterholm(without: str | None = None) -> StructuralVAR:
    """The paper's model, less the equation and the column of the variable `without`."""
    pattern = {
        shock: tuple(name for name in row if name != without)
        for shock, row in OSTERHOLM_PATTERN.items()
        if row[0] != without
    }
    variables = [row[0] for row in pattern.values()]
    prior = StructuralVARPrior(own_lag=_own_lags(variables, growth=("dy_f", "dy", "dw")))
    return StructuralVAR(
        4,
        pattern,
        FOREIGN,
        (REGIME,),
        prior=prior,
        stable=False,
        levels=False,
        positive=False,
        seasonal=False,
    )


PRESETS = {
    "BVAR": StructuralVAR(pattern="reduced", prior=StructuralVARPrior(estimate_tightness=True)),
    "Osterholm": _osterholm(),
    "Osterholm-no-wages": _osterholm(without="dw"),
    "Villani": StructuralVAR(
        pattern="reduced",
        foreign=FOREIGN,
        steady_state={name: pair[0] for name, pair in VILLANI_INTERVALS.items()},
        shifts={REGIME: {name: pair[1] for name, pair in VILLANI_INTERVALS.items()}},
        prior=StructuralVARPrior(
            own_lag=_own_lags(VILLANI_INTERVALS, growth=("dy_f", "pi_f", "dy", "pi")),
            covariance="jeffreys",
        ),
        stable=False,
        positive=False,
        seasonal=False,
    ),
}
