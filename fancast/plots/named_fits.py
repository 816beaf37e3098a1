"""One fit or several by name, as the plots that compare fits take them."""

from collections.abc import Mapping
from typing import Any

from fancast.errors import InputError
from fancast.models.results.fit import Fit

type Fits[F] = F | Mapping[str, F]


def require_methods(fit: object, methods: type, families: str) -> None:
    """Refuse anything but a fit with a protocol's `methods`, which those of `families` have."""
    if not (isinstance(fit, Fit) and isinstance(fit, methods)):
        raise InputError(f"This plot needs the fit of an {families}, not a {type(fit).__name__}.")


def named_fits(fits: Any, methods: type, families: str) -> dict[str, Any]:
    """`fits` as a dict, in which a lone fit has an empty name. See `require_methods`."""
    named = {str(name): fits[name] for name in fits} if isinstance(fits, Mapping) else {"": fits}
    if not named:
        raise InputError("There is no fit to plot. Pass a fit, or a dict of fits by name.")
    for fit in named.values():
        require_methods(fit, methods, families)
    return named
