"""Reading and checking the arguments of `Fit.identify`. It needs no posterior."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.data.dates import locate
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_choice, require_count, warn
from fancast.models.contract.bound import BoundModel
from fancast.models.preparation.data_checks import price_level
from fancast.models.shocks.foreign import Blocks
from fancast.models.shocks.instrument import Instrument, read_instrument
from fancast.models.shocks.responses import choose, cumulated, date_position, summed_variables
from fancast.models.shocks.structures import BASELINE, OTHER

SIGNS = {"+": 1, "-": -1}
_VERBS = {1: "raises", -1: "lowers", 0: "does not move"}
#: What can be said of a shock's contribution to a variable's surprise, in the order of their codes.
CONTRIBUTIONS = {
    "+": "adds to",
    "-": "subtracts from",
    "largest": "is the largest cause of",
    "smallest": "is the smallest cause of",
    "overwhelming": "outweighs all other causes of",
}
_EXAMPLES = {
    "signs": "{'policy': {'rate': '+', 'prices': '-'}}",
    "zeros": "{'policy': ['output']}",
    "long_run": "{'demand': {'output': 0}}",
    "narrative": "{'policy': {'1979-10': '+'}}",
    "proxy": "{'policy': surprises}",
}


class Response(NamedTuple):
    """The sign of one response, or a zero."""

    shock: str
    variable: int
    step: int | None  #: None is the long run
    sign: int
    text: str


class Episode(NamedTuple):
    """The sign of a shock at one date, or its contribution to a variable over a span of dates."""

    shock: str
    first: int
    last: int
    variable: int | None
    kind: str  #: one of `SIGNS` or, with a variable, of `CONTRIBUTIONS`
    text: str


class Restrictions(NamedTuple):
    """All that is said of the shocks. Variables and dates are positions in the sample."""

    shocks: list[str]
    responses: list[Response]
    episodes: list[Episode]
    instrument: Instrument | None
    summed: list[int]  #: the variables whose responses are added up over steps
    at: int  #: the date of the VAR whose responses are restricted
    blocks: Blocks


def _by_shock(argument: str, value: Any) -> Mapping[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name for name in value):
        raise InputError(
            f"{argument} must be a dict by the shock's name, such as {_EXAMPLES[argument]}, not "
            f"{value!r:.80}."
        )
    return value


def _entries(argument: str, value: Any) -> Iterator[tuple[str, Any, Any, str]]:
    """Each shock, key and value, and their place for a message. A list of names means zeros."""
    for shock, entries in _by_shock(argument, value).items():
        if argument in ("zeros", "long_run") and isinstance(entries, str | list | tuple):
            entries = dict.fromkeys(map(str, [entries] if isinstance(entries, str) else entries), 0)
        if not isinstance(entries, Mapping) or not entries:
            raise InputError(
                f"{argument}[{shock!r}] is {entries!r:.80}. Write it as in {_EXAMPLES[argument]}."
            )
        for key, entry in entries.items():
            yield shock, key, entry, f"{argument}[{shock!r}][{key!r}]"


def _steps(place: str, steps: Any) -> list[int]:
    """A lone number is refused: it could be that step, or how many there are."""
    if isinstance(steps, str | Mapping) or not isinstance(steps, Iterable):
        raise InputError(
            f"{place} must list the steps, as [0, 1, 2] or range(3) does, not be {steps!r:.80}."
        )
    listed = {require_count(f"Each step in {place}", step, 0, LONGEST_HORIZON) for step in steps}
    if not listed:
        raise InputError(f"{place} has no steps. Step 0 is the date of the shock.")
    return sorted(listed)


def _when(steps: list[int] | list[None]) -> str:
    first, last = steps[0], steps[-1]
    if first is None or last is None:
        return "in the long run"
    if first == last:
        return f"at step {first}" if first else "on impact"
    whole = len(steps) == last - first + 1
    return f"at steps {f'{first} to {last}' if whole else ', '.join(map(str, steps))}"


def _spells(place: str, entry: Any, steps: list[int]) -> Iterator[tuple[int, list[int]]]:
    """From a sign, a sign with its own steps, or a list of those."""
    if isinstance(entry, list | tuple) and entry and not isinstance(entry[0], str):
        for each in entry:
            yield from _spells(place, each, steps)
        return
    if isinstance(entry, list | tuple) and len(entry) == 2:
        entry, steps = entry[0], _steps(place, entry[1])
    if not isinstance(entry, str) or entry not in SIGNS:
        raise InputError(
            f"{place} must be '+' or '-', or that with its own steps as in ('+', [0, 1]), not "
            f"{entry!r:.80}. Zeros go in zeros=."
        )
    yield SIGNS[entry], steps


def _responses(
    variables: list[str], shock: str, name: Any, place: str, sign: int, steps: Any
) -> list[Response]:
    (variable,) = choose(place.partition("[")[0], [name], variables, "variable")
    text = f"{shock!r} {_VERBS[sign]} {name!r} {_when(steps)}"
    return [Response(shock, variable, step, sign, text) for step in steps]


def _episodes(
    bound: BoundModel, shock: str, date: Any, entry: Any, place: str
) -> Iterator[Episode]:
    dates, variables = bound.observed.index, list(bound.observed.columns)
    settings = entry if isinstance(entry, Mapping) else {"sign": entry}
    for key in settings:
        require_choice(f"Each key of {place}", key, ("sign", "variable", "contribution", "until"))
    first, last = (
        locate(dates, each, "the estimation sample") for each in (date, settings.get("until", date))
    )
    if last < first:
        raise InputError(f"{place} lasts until {dates[last]}, which is before it starts.")
    for left_out in dates[first : last + 1].difference(bound.counted):
        raise InputError(f"{place} covers {left_out}, which the model excludes as an outlier.")
    if ("variable" in settings) != ("contribution" in settings) or not settings.keys() - {"until"}:
        raise InputError(
            f"{place} needs a sign, or a variable and a contribution, or all three, as in "
            "{'sign': '+', 'variable': 'rate', 'contribution': 'largest'}."
        )
    span = f"in {dates[first]}" if first == last else f"from {dates[first]} to {dates[last]}"
    if "sign" in settings:
        require_choice(f"The sign in {place}", sign := settings["sign"], SIGNS)
        text = f"{shock!r} is {'positive' if sign == '+' else 'negative'} {span}"
        yield from (Episode(shock, at, at, None, sign, text) for at in range(first, last + 1))
    if "variable" in settings:
        name, kind = settings["variable"], settings["contribution"]
        require_choice(f"The contribution in {place}", kind, CONTRIBUTIONS)
        (variable,) = choose(place, [name], variables, "variable")
        text = f"{shock!r} {CONTRIBUTIONS[kind]} the surprise in {name!r} {span}"
        yield Episode(shock, first, last, variable, kind, text)


def _consistent[T: (Response, Episode)](restrictions: list[T]) -> list[T]:
    """Each one once, unless two give different signs to the same thing."""
    seen: dict[Any, T] = {}
    for each in restrictions:
        subject, claim = list(each[:-2]), each[-2]
        if isinstance(each, Episode) and claim not in SIGNS:
            subject.append(each.kind)
        if (earlier := seen.setdefault(tuple(subject), each))[-2] != claim:
            raise InputError(f"It cannot be both that {earlier.text} and that {each.text}.")
    return list(seen.values())


def _blocks(
    bound: BoundModel, shocks: list[str], responses: list[Response], episodes: list[Episode]
) -> Blocks:
    """A shock is foreign if it is said to move a foreign variable, or has only zeros on some."""
    variables = bound.observed.columns
    foreign = variables.isin(bound.foreign)
    abroad, blocks = set(np.flatnonzero(foreign)), Blocks(foreign, [])
    for shock in shocks:
        own = [each for each in responses if each.shock == shock]
        claims: list[Response | Episode] = [each for each in own if each.sign]
        claims += [each for each in episodes if each.shock == shock and each.kind != "smallest"]
        moves = [each.text for each in claims if each.variable in abroad]
        if moves and shock in variables and shock not in bound.foreign:
            raise InputError(
                f"It cannot be that {moves[0]}: the shock is named after a domestic variable, and "
                "that one is foreign. Drop the restriction, or rename the shock."
            )
        partly_still = bool(own) and {each.variable for each in own} < abroad
        if moves or shock in bound.foreign or (partly_still and shock not in variables):
            blocks.shocks.append(shock)
    blocks.require_room(shocks)
    return blocks


def _convention(
    shock: str, variables: list[str], responses: list[Response], blocks: Blocks
) -> list[Response]:
    """A sign for a shock whose negative would meet its restrictions too."""
    still = {each.variable for each in responses if each.shock == shock and each.step == 0}
    moved = [name for at, name in enumerate(variables) if at not in still and blocks.of(shock)[at]]
    if not moved:
        raise InputError(f"zeros leaves {shock!r} no variable to move on impact. Remove one.")
    if shock not in moved:
        warn(
            f"Nothing says which way {shock!r} goes, so it is taken to raise {moved[0]!r} on "
            "impact. To choose, give it a sign in signs=."
        )
    return _responses(variables, shock, shock if shock in moved else moved[0], "signs", 1, [0])


def read_restrictions(
    bound: BoundModel,
    signs: Any = None,
    steps: Any = None,
    zeros: Any = None,
    long_run: Any = None,
    narrative: Any = None,
    proxy: Mapping[str, pd.Series] | None = None,
    cumulative: Any = False,
    date: object = None,
) -> Restrictions:
    """See `Fit.identify`."""
    if type(bound).structure is BoundModel.structure:
        raise InputError("This model is not a VAR, so it has no shocks to identify.")
    variables, responses = list(bound.observed.columns), list[Response]()
    if steps is not None and not signs:
        raise InputError("steps says when signs hold, so it needs signs=.")
    usual = [0] if steps is None else _steps("steps", steps)
    for shock, name, entry, place in _entries("signs", signs):
        for sign, own in _spells(place, entry, usual):
            responses += _responses(variables, shock, name, place, sign, own)
    for shock, name, entry, place in _entries("zeros", zeros):
        own = _steps(place, entry if isinstance(entry, Iterable) else [entry])
        responses += _responses(variables, shock, name, place, 0, own)
    for shock, name, entry, place in _entries("long_run", long_run):
        require_choice(place, entry, (0, *SIGNS))
        responses += _responses(variables, shock, name, place, SIGNS.get(entry, 0), [None])
        if not bound.unit_roots and _modelled_as_level(bound, name):
            warn(
                f"{name!r} looks like a level. In this model long_run restricts the sum of its "
                "responses, not where they end. Use a VECM or a family that models its growth, or "
                "restrict a distant step with signs= or zeros=."
            )
    episodes = [
        episode for each in _entries("narrative", narrative) for episode in _episodes(bound, *each)
    ]
    instrument = read_instrument(bound, _by_shock("proxy", proxy))
    measured = [] if instrument is None else [instrument.shock]
    named = [each.shock for each in responses] + [each.shock for each in episodes]
    shocks = list(dict.fromkeys(measured + named))
    _require_nameable(shocks, len(variables))
    _doubt_twins(shocks, responses, episodes, measured)
    blocks = _blocks(bound, shocks, responses, episodes)
    # A domestic shock moves no foreign variable in any case.
    responses = [
        e for e in responses if e.shock in blocks.shocks or not blocks.variables[e.variable]
    ]
    if any(each.shock in measured and not each.sign for each in responses):
        raise InputError(
            f"The proxy alone determines {measured[0]!r}, so no zero can be imposed on it too."
        )
    signed = {each.shock for each in responses if each.sign}.union(
        measured, (each.shock for each in episodes if each.variable is None)
    )
    for shock in (shock for shock in shocks if shock not in signed):
        responses += _convention(shock, variables, responses, blocks)
    summed, at = summed_variables(bound, cumulative), date_position(bound, date)
    if not responses and (cumulated(bound, cumulative) or date is not None):
        warn("cumulative and date have no effect without signs, zeros or long_run.")
    return Restrictions(
        shocks, _consistent(responses), _consistent(episodes), instrument, summed, at, blocks
    )


def _modelled_as_level(bound: BoundModel, name: str) -> bool:
    preparation = bound.preparation
    if name in preparation.differenced:
        return False
    return name in preparation.levels or bool(price_level(bound.observed[name]))


def _require_nameable(shocks: list[str], count: int) -> None:
    if not shocks:
        raise InputError(
            "identify needs signs, zeros, long_run, narrative or proxy, as in "
            f"signs={_EXAMPLES['signs']}."
        )
    if len(shocks) > count:
        raise InputError(
            f"The restrictions name {len(shocks)} shocks ({', '.join(map(repr, shocks))}), and a "
            f"VAR in {count} variables has only {count}. Check their spelling."
        )
    for name in {OTHER, BASELINE}.intersection(shocks):
        raise InputError(f"A shock is called {name!r}, which decompositions use. Rename it.")


def _doubt_twins(
    shocks: list[str], responses: list[Response], episodes: list[Episode], measured: list[str]
) -> None:
    """Warn of two shocks that nothing tells apart, or that may be one shock misspelt."""
    signs = {s: {each[1:-1] for each in responses if each.shock == s and each.sign} for s in shocks}
    said: dict[str, set[Any]] = {shock: {shock in measured} for shock in shocks}
    every: list[Response | Episode] = [*responses, *episodes]
    for each in every:
        said[each.shock].add(each[1:-1])
    for one, other in combinations(shocks, 2):
        alike = SequenceMatcher(None, one.lower(), other.lower()).ratio() > 0.8
        numbered = one.rstrip("0123456789") == other.rstrip("0123456789")
        if said[one] == said[other]:
            warn(f"{one!r} and {other!r} have the same restrictions, so nothing tells them apart.")
        elif alike and not numbered and not (signs[one] and signs[other]):
            warn(f"{one!r} and {other!r} are two shocks. If they are one, spell them the same.")
