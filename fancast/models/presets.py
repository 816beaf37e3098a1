"""The papers' specifications, by name."""

from difflib import get_close_matches
from typing import Any

from fancast.errors import InputError
from fancast.models.conjugate.presets import PRESETS as CONJUGATE_PRESETS
from fancast.models.contract.model import Model
from fancast.models.custom.model import PyMCModel  # noqa: F401 (a saved file can name it)
from fancast.models.masv.presets import PRESETS as MASV_PRESETS
from fancast.models.svar.presets import PRESETS as SVAR_PRESETS
from fancast.models.trendvar.presets import PRESETS as TRENDVAR_PRESETS
from fancast.models.tvpvar.presets import PRESETS as TVPVAR_PRESETS
from fancast.models.vecm.presets import PRESETS as VECM_PRESETS

_PRESETS: dict[str, Model[Any]] = {
    **TRENDVAR_PRESETS,
    **TVPVAR_PRESETS,
    **MASV_PRESETS,
    **SVAR_PRESETS,
    **CONJUGATE_PRESETS,
    **VECM_PRESETS,
}
_ALIASES = {"CMS": "TVP-VAR"}


def presets() -> list[str]:
    """The names that `preset` accepts."""
    return list(_PRESETS)


def _key(name: str) -> str:
    return "".join(character for character in name.upper() if character.isalnum())


def preset(name: str) -> Model[Any]:
    """A paper's specification, with its priors. Case and punctuation in `name` do not matter."""
    known = {_key(full): full for full in _PRESETS} | _ALIASES
    key = _key(str(name))
    if key not in known:
        near = get_close_matches(key, known, n=1)
        hint = f" Did you mean {known[near[0]]!r}?" if near else ""
        raise InputError(f"There is no model {name!r}.{hint} The models: {', '.join(_PRESETS)}.")
    return _PRESETS[known[key]]


def families_with(setting: str) -> list[str]:
    """The names of the families that have a setting."""
    families = dict.fromkeys(type(model) for model in _PRESETS.values())
    return [family.__name__ for family in families if setting in family._settings()]
