"""The origins at which every entry of a backtest was scored, where alone they can be compared."""

import pandas as pd

from fancast.errors import InputError, warn

_REMEDY = "Compare fewer entries, with record.select(names)."


def _is_shared(rows: pd.DataFrame, subject: str, together: bool = False) -> pd.Series:
    """Whether every entry that has a row's subject and horizon also has its origin."""
    entries = rows.groupby(["horizon"] if together else [subject, "horizon"])["model"]
    present = rows.groupby([subject, "horizon", "origin"])["model"]
    return present.transform("nunique") == entries.transform("nunique")


def shared_rows(
    rows: pd.DataFrame, subject: str, among: pd.DataFrame | None = None, together: bool = False
) -> pd.DataFrame:
    """The `rows` at origins that the entries `among` some others, or else their own, all have.

    `subject` is the column that says what was forecast. With `together`, subjects are to be added
    up, so one that any entry lacks is left out too.
    """
    if rows.empty:
        return rows
    among = rows if among is None else among
    shared, keys = _is_shared(among, subject, together), [subject, "horizon", "origin"]
    if not shared.any():
        raise InputError(f"The entries share no origin, so they cannot be compared. {_REMEDY}")
    found = shared.groupby([among[subject], among["horizon"]]).any()
    for name, horizon in found.index[~found][:1]:
        warn(
            f"The entries share no origin for {name!r} at horizon {horizon}, so it is left "
            f"out. {_REMEDY}"
        )
    kept = rows.merge(among.loc[shared, keys].drop_duplicates(), on=keys)
    return kept.sort_values(  # tables follow the order in which these first appeared
        ["model", subject], key=lambda key: pd.Index(rows[key.name].unique()).get_indexer(key)
    )


def left_out(rows: pd.DataFrame, subject: str) -> str:
    """A sentence on how many origins are shared, or nothing if all are."""
    if (shared := _is_shared(rows, subject)).all():
        return ""
    origins = rows.assign(shared=rows["origin"].where(shared))
    counts = origins.groupby([subject, "horizon"])[["shared", "origin"]].nunique()
    name, horizon = worst = (counts["shared"] / counts["origin"]).idxmin()
    kept, total = counts.loc[worst]
    return (
        f"Entries are compared only at the origins that all share: {kept:,} of {total:,} for "
        f"{name!r} at horizon {horizon}, which loses the largest part."
    )
