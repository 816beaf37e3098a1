"""Published specifications of the VECM."""

from fancast.models.vecm.model import VECM

#: Garratt, Lee, Pesaran and Shin (2001), as estimated under their Table 2. The columns are those of
#: equation (17), in logs, with quarterly rates: po (oil price), e (exchange rate), rs and r
#: (foreign and home interest rates), dp (inflation), y (output), pps (home over foreign prices),
#: hy (money over output) and ys (foreign output).
UK = VECM(
    lags=2,
    relations={
        "PPP": {"pps": 1, "e": -1},
        "interest parity": {"r": 1, "rs": -1},
        "output gap": {"y": 1, "ys": -1},
        "money": {"hy": 1, "r": "free", "trend": "free"},
        "Fisher": {"r": 1, "dp": -1},
    },
    deterministic="restricted_trend",
    forcing=("po",),
    levels=False,
    positive=False,
    seasonal=False,
    floors=False,
    outliers=False,
)

PRESETS = {"VECM": VECM(rank=1), "UK-VECM": UK}
