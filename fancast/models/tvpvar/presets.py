"""Published specifications of the drifting VAR."""

from fancast.models.tvpvar.model import TVPVAR
from fancast.models.tvpvar.prior import TVPVARPrior

PRESETS = {
    "TVP-VAR": TVPVAR(positive=False, prior=TVPVARPrior(drift_dof="paper")),
    # The benchmark priors of Primiceri (2005) for three variables, as bvarsv has them.
    "Primiceri": TVPVAR(
        training=42,
        stable=False,
        positive=False,
        covariance="drifting",
        prior=TVPVARPrior(
            drift=0.004,
            drift_dof=41,
            coefficient_inflation=4,
            log_variance_variance=1,
            volatility_shape=1.5,
            volatility_scale=2e-4,
        ),
    ),
}
