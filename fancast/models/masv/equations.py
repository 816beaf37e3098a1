"""An `MASV`'s equations as text, in the posterior's names."""

from fancast.models.contract.display import equation, lag_sum
from fancast.models.masv.means import MeanSum


def _terms(name: str, labels: list[str], date: str) -> list[str]:
    if name == "ar":
        return lag_sum(lambda lag: f"ar[{lag}] y[t-{lag}]", len(labels))
    products = [f"{name}[{date}{x}] {x}[t]".removesuffix(" const[t]") for x in labels]
    return products or [f"{name}[t]" if date else name]


def _normal(left: str, prefix: str, kind: str, fixed: float | None, scale: str = "") -> list[str]:
    """The equation of an innovation, and that of its log variance if it changes."""
    if kind == "constant":
        return [f"{left} N(0, {scale}{prefix}variance)"]
    path, own = f"{prefix}log_variance", f"{prefix}volatility"
    mean = f"{path}[t-1]"
    if kind == "stochastic":
        mean = f"{own}_mean + {own}_persistence ({mean} - {own}_mean)"
    step = f"N(0, {fixed:g})" if fixed else f"N(0, {own}_variance)"
    return [f"{left} N(0, {scale}exp({path}[t]))", equation(f"{path}[t]", mean, step)]


def equations(
    mean: MeanSum, order: int, volatility: str, errors: str, fixed_variance: float | None
) -> list[str]:
    """See `Model.equations`."""
    walks, fixed = mean.coefficient_names()
    terms = [term for name, labels in walks.items() for term in _terms(name, labels, "t, ")]
    terms += [term for name, labels in fixed.items() for term in _terms(name, labels, "")]
    lines = [equation("y[t]", *terms, "u[t]", *lag_sum(lambda j: f"ma[{j}] u[t-{j}]", order))]
    if mean.trend:
        lines += _normal("trend[t] = trend[t-1] +", "trend_", mean.trend.volatility, fixed_variance)
    if "coefficients" in walks:
        lines.append("coefficients[t, j] = coefficients[t-1, j] + N(0, drift_variance[j])")
    scale = "outlier_scale[t] " if errors == "student" else ""
    lines += _normal("u[t] ~", "", volatility, fixed_variance, scale)
    if errors == "student":
        lines.append("outlier_scale[t] ~ IG(degrees_of_freedom / 2, degrees_of_freedom / 2)")
    elif errors != "normal":
        lines.append("u[t] is Student-t instead if the data have outliers")
    return lines
