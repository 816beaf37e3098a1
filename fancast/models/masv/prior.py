"""The prior of the moving-average stochastic volatility models."""

from dataclasses import dataclass

from fancast.errors import InputError, require_finite, require_positive
from fancast.models.components.outliers import require_dof_mean
from fancast.models.contract.fields import Check, one_of, optional
from fancast.models.contract.specification import Specification

#: The fields that are in the data's units.
WITH_UNITS = (
    "coefficient_variance",
    "initial_trend_mean",
    "initial_trend_variance",
    "trend_scale",
    "log_variance_mean",
    "variance_scale",
)


@dataclass(frozen=True)
class MASVPrior(Specification):
    """The prior of Chan (2013, section 4.2), scaled to the data.

    All parts are independent. An inverse-gamma has the mean scale / (shape - 1). A stochastic trend
    variance has the same prior as the errors' variance. The optional numbers are in the data's
    units, and where one is None, `scale` decides it.

    Parameters
    ----------
    ma_variance : float
        Each MA term is normal about zero, and together they are cut to the invertible region.
    coefficient_variance : float, optional
        Each coefficient of an `AR` or a `Regression`, or its first value if it drifts, is normal
        about zero. An autoregression is cut to the stationary region.
    initial_trend_mean, initial_trend_variance : float, optional
        The normal prior of the trend's first value.
    trend_shape, trend_scale : float
        The inverse-gamma prior on the constant variance of a step in the trend or in a drifting
        coefficient. For a coefficient, the scale is divided by its regressor's mean square.
    log_variance_mean, log_variance_variance : float
        The normal prior of a stationary log variance's mean, or of a random walk's first value.
    persistence_mean, persistence_variance : float
        The normal prior, cut to (-1, 1), of a stationary log variance's AR coefficient.
    volatility_shape, volatility_scale : float
        The inverse-gamma prior on the variance of a log variance's innovation.
    fixed_volatility_variance : float, optional
        A known value for that variance, in place of its prior.
    variance_shape, variance_scale : float
        The inverse-gamma prior on a constant error variance.
    degrees_of_freedom : float
        With ``errors="student"``, their prior mean. Their excess over 2 is gamma, with shape 2.
    scale : {"data", "paper"}
        With "data", the prior follows the size of the series' errors, its level and its
        regressors, so the forecast does not depend on their units. With "paper" it is the paper's,
        for percentages or the nearest power of 100 times them, unless that would outweigh the data.
    """

    ma_variance: float = 1.0
    coefficient_variance: float | None = None
    initial_trend_mean: float | None = None
    initial_trend_variance: float | None = None
    trend_shape: float = 10.0
    trend_scale: float | None = None
    log_variance_mean: float | None = None
    log_variance_variance: float = 5.0
    persistence_mean: float = 0.9
    persistence_variance: float = 1.0
    volatility_shape: float = 10.0
    volatility_scale: float = 0.45
    fixed_volatility_variance: float | None = None
    variance_shape: float = 10.0
    variance_scale: float | None = None
    degrees_of_freedom: float = 10.0
    scale: str = "data"

    def __post_init__(self) -> None:
        checks: dict[str, Check] = {
            name: require_finite if name.endswith("_mean") else require_positive
            for name in self._settings()
        }
        for name in (*WITH_UNITS, "fixed_volatility_variance"):
            checks[name] = optional(checks[name])
        checks |= {"degrees_of_freedom": require_dof_mean, "scale": one_of(("data", "paper"))}
        self._check(**checks)
        if abs(self.persistence_mean) > 1:
            raise InputError(f"persistence_mean must be from -1 to 1, not {self.persistence_mean}.")
