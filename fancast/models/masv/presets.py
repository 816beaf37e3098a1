"""The eleven models of Chan (2013, table 1), with the priors of his section 4.2."""

from fancast.models.masv.means import AR, Trend
from fancast.models.masv.model import MASV
from fancast.models.masv.prior import MASVPrior

_CHAN = MASVPrior(scale="paper")
_STOCK_WATSON = MASVPrior(fixed_volatility_variance=0.224**2, scale="paper")

PRESETS = {
    "UC": MASV(Trend(), ma=0, prior=_CHAN),
    "UC-MA": MASV(Trend(), ma=1, prior=_CHAN),
    "UCSV": MASV(Trend("stochastic"), ma=0, prior=_STOCK_WATSON),
    "UCSV-MA": MASV(Trend("stochastic"), ma=1, prior=_STOCK_WATSON),
    "AR(1)": MASV(AR(1), ma=0, prior=_CHAN),
    "AR(1)-MA": MASV(AR(1), ma=1, prior=_CHAN),
    "AR(2)": MASV(AR(2), ma=0, prior=_CHAN),
    "AR(2)-MA": MASV(AR(2), ma=1, prior=_CHAN),
    "UC-MA-NoSV": MASV(Trend(), ma=1, volatility="constant", prior=_CHAN),
    "AR(1)-MA-NoSV": MASV(AR(1), ma=1, volatility="constant", prior=_CHAN),
    "AR(2)-MA-NoSV": MASV(AR(2), ma=1, volatility="constant", prior=_CHAN),
}
