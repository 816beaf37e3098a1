"""Long-run relations: as the user writes them, and as linear restrictions on the vectors."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fancast.compiling.kernels import Array
from fancast.data.frames import require_columns
from fancast.data.lags import dependent_columns
from fancast.errors import InputError, warn
from fancast.models.contract.fields import FrozenMap

type Relation = Mapping[str, float | str]
type Relations = Sequence[Relation] | Mapping[str, Relation]

#: The deterministic term that each case puts inside the relations.
RESTRICTED_TERM = {"constant": None, "restricted_constant": "const", "restricted_trend": "trend"}
_EXAMPLE = "relations=[{'money': 1, 'income': -1, 'rate': 'free'}]"


def by_name(relations: Relations) -> dict[str, Relation]:
    """The relations under their names. Those in a list are called "1", "2", and so on."""
    if isinstance(relations, Mapping):
        return {str(name): relation for name, relation in relations.items()}
    return {str(number): relation for number, relation in enumerate(relations, 1)}


def frozen_relations(relations: Any, deterministic: str) -> Relations:
    """Check all that can be checked without data, and return an immutable copy."""
    if not isinstance(relations, Mapping | list | tuple) or not relations:
        raise InputError(f"relations must be a list of one or more dicts, as in {_EXAMPLE}.")
    named = {
        name: _frozen_relation(name, relation, deterministic)
        for name, relation in by_name(relations).items()
    }
    mentioned = list(dict.fromkeys(term for relation in named.values() for term in relation))
    _require_identified(restrict(named, mentioned), mentioned)
    if (restricted := RESTRICTED_TERM[deterministic]) and restricted not in mentioned:
        warn(
            f"No relation names {restricted!r}, so deterministic={deterministic!r} adds no such "
            f"term. Add {restricted!r}: 'free' to a relation, or {restricted!r}: 0 if you mean it."
        )
    return FrozenMap(named) if isinstance(relations, Mapping) else tuple(named.values())


def _frozen_relation(name: str, relation: Any, deterministic: str) -> Relation:
    if not isinstance(relation, Mapping):
        raise InputError(
            f"Each relation must be a dict from column names to coefficients, not {relation!r}. "
            f"Write them as in {_EXAMPLE}."
        )
    labels = Counter(text.removeprefix("-") for text in relation.values() if isinstance(text, str))
    frozen: dict[str, float | str] = {}
    for term, value in relation.items():
        if isinstance(value, str) and value != "-free":
            valid = value == "free" or labels[value.removeprefix("-")] > 1
        else:
            valid = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not valid:
            raise InputError(
                f"Relation {name} gives {term!r} the coefficient {value!r}. Use a finite number, "
                "'free', or a label shared with another term of the relation, such as 'b' and '-b'."
            )
        frozen[str(term)] = value if isinstance(value, str) else float(value)
    for case, term in RESTRICTED_TERM.items():
        if term in frozen and case != deterministic:
            raise InputError(
                f"Relation {name} names {term!r}, which needs deterministic={case!r}. Set that, or "
                f"take {term!r} out."
            )
    if _anchor(frozen) is None:
        raise InputError(
            f"Relation {name} is not identified: nothing fixes its scale. Give one of its "
            "variables a non-zero number, usually 1."
        )
    return FrozenMap(frozen)


def _anchor(relation: Relation) -> str | None:
    """The first variable with a fixed coefficient other than zero."""
    fixed = (term for term, value in relation.items() if not isinstance(value, str) and value)
    return next((term for term in fixed if term not in RESTRICTED_TERM.values()), None)


class Restrictions(NamedTuple):
    """Relation j is fixed[:, j] plus a free multiple of each direction that it owns.

    There are k terms, r relations and d free coefficients. Any multiple of the vectors beta that
    meets the restrictions is normalised by the inverse of ``beta[anchors] * anchor_weights``.
    """

    names: list[str]
    fixed: Array  #: (k, r)
    directions: Array  #: (k, d)
    owners: list[int]  #: the relation of each direction
    labels: list[str]  #: "relation:term" for each direction
    anchors: list[int]  #: the term that normalises each relation
    anchor_weights: Array  #: (r, r)
    whole_space: bool  #: whether they only normalise, leaving the cointegration space free

    @property
    def rank(self) -> int:
        """The number of relations."""
        return len(self.names)

    @property
    def free(self) -> Array:
        """(k, r): 1 where a coefficient is estimated, 0 where it is fixed."""
        return np.abs(self.directions) @ np.eye(self.rank)[self.owners]

    def span(self, relation: int) -> Array:
        """The fixed part of one relation, then its directions."""
        own = np.equal(self.owners, relation)
        return np.column_stack([self.fixed[:, relation], self.directions[:, own]])

    def vectors(self, coefficients: Array) -> Array:
        """beta, (k, r), from the free coefficients."""
        return self.fixed + (self.directions * coefficients) @ np.eye(self.rank)[self.owners]


def restrict(relations: Relations, terms: Sequence[str]) -> Restrictions:
    """The restrictions that `relations` put on vectors over `terms`."""
    named, terms = by_name(relations), list(terms)
    fixed, anchors = np.zeros((len(terms), len(named))), []
    directions: list[Array] = []
    owners, labels = [], []
    for column, (name, relation) in enumerate(named.items()):
        require_columns(terms, relation, f"the model's variables, for relation {name}")
        shared: dict[str, Array] = {}
        for term, value in relation.items():
            if not isinstance(value, str):
                fixed[terms.index(term), column] = value
                continue
            label = value.removeprefix("-")
            if value == "free" or label not in shared:
                shared[label] = np.zeros(len(terms))
                directions.append(shared[label])
                owners.append(column)
                labels.append(f"{name}:{term if value == 'free' else label}")
            shared[label][terms.index(term)] = 1.0 if value == label else -1.0
        anchors.append(terms.index(str(_anchor(relation))))
    weights = np.diag(1 / fixed[anchors, np.arange(len(named))])
    stacked = np.reshape(directions, (len(directions), len(terms))).T
    return Restrictions(list(named), fixed, stacked, owners, labels, anchors, weights, False)


def normalise(anchors: Sequence[str], terms: Sequence[str]) -> Restrictions:
    """Exact identification: each relation has one of `anchors`, and none of the others."""
    others = dict.fromkeys((term for term in terms if term not in anchors), "free")
    restrictions = restrict([{anchor: 1.0, **others} for anchor in anchors], terms)
    return restrictions._replace(anchor_weights=np.ones((len(anchors),) * 2), whole_space=True)


def _require_identified(restrictions: Restrictions, terms: Sequence[str]) -> None:
    """The rank condition of Johansen (1995), at generic values of the free coefficients.

    A relation is identified if no combination of the others meets its restrictions.
    """
    names, rank = restrictions.names, restrictions.rank
    generic = np.random.default_rng(0).uniform(1, 2, len(restrictions.owners))
    vectors = restrictions.vectors(generic)
    variables = [term not in RESTRICTED_TERM.values() for term in terms]
    if tied := dependent_columns(vectors[variables]):
        raise InputError(
            f"Relations {', '.join(names[at] for at in tied)} are linearly dependent: one follows "
            "from the others. Drop one of them."
        )
    for relation, name in enumerate(names):
        others = [at for at in range(rank) if at != relation]
        if tied := dependent_columns(np.hstack([vectors[:, others], restrictions.span(relation)])):
            culprits = ", ".join(names[others[at]] for at in tied if at < len(others))
            raise InputError(
                f"Relation {name} is not identified: mixing it with relation {culprits} gives "
                f"another that meets its restrictions. Fix or drop a coefficient that they share."
            )
