"""A pool's weights at each origin, from the outturns that had been published by then."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from fancast.evaluation.backtesting.benchmarks import Pool
from fancast.evaluation.backtesting.outturns import Floors, Outturns
from fancast.evaluation.scoring.accuracy import overlap
from fancast.evaluation.scoring.prediction import Prediction
from fancast.evaluation.scoring.scores import SCORES, crps, marginal_scores
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression
from fancast.forecasting.pools import optimal_weights, pool_shares, shrunk_weights


class _Lesson(NamedTuple):
    """The scores of a pool's members for one outturn."""

    origin: pd.Period
    date: pd.Period
    variable: str
    known: pd.Period  #: the variable's last published date at the origin
    release: pd.Period  #: when the outturn became known
    scores: list[float]


LESSON_KEYS = list(_Lesson._fields[:4])


def weights_from_crps(scores: pd.DataFrame) -> Array:
    """`shrunk_weights` for one horizon's CRPS, by `LESSON_KEYS` and by member."""
    keys = scores.index.to_frame(index=False)
    shared = max(overlap(rows["known"], rows["date"]) for _, rows in keys.groupby("variable"))
    return shrunk_weights(scores.groupby("variable").mean(), keys["origin"].nunique() / shared)


class Learner:
    """One pool's weights, as the origins go by."""

    def __init__(self, pool: Pool, outturns: Outturns, targets: Mapping[str, Expression]) -> None:
        self.pool, self.outturns, self.targets = pool, outturns, targets
        self.lessons: dict[int, list[_Lesson]] = defaultdict(list)  # by step
        self.by_step = pool.weights == "shrunk"
        #: The step that optimal weights learn from.
        self.step = pool.horizon or min((step for step in outturns.steps if step > 0), default=1)

    def shares(self, origin: pd.Period, step: int) -> Array:
        """The weights for one forecast."""
        pool, lessons = self.pool, self.lessons[step if self.by_step else self.step]
        known = [lesson for lesson in lessons if lesson.release <= origin]
        if self.by_step and known:
            index = pd.MultiIndex.from_tuples([lesson[:4] for lesson in known], names=LESSON_KEYS)
            return weights_from_crps(pd.DataFrame([lesson.scores for lesson in known], index))
        if len({lesson.origin for lesson in known}) >= pool.warm_up:
            return optimal_weights([lesson.scores for lesson in known])
        return pool_shares(None if isinstance(pool.weights, str) else pool.weights, pool.members)

    def learn(
        self, origin: pd.Period, members: Sequence[Prediction], mixed: Prediction, floors: Floors
    ) -> None:
        """Score one step against its first release, which is all that a later origin may use."""
        (step,), lessons = mixed.steps, []
        if not self.by_step and (self.pool.weights != "optimal" or step != self.step):
            return
        for column, target in enumerate(mixed.targets):
            expression = self.targets[target]
            if step not in self.outturns.open_steps(expression, origin) or not mixed.has(column):
                continue
            release, outturn = self.outturns.first_release(expression, origin, step, floors)
            if release is not None:
                date = self.outturns.dates(origin)[step]
                known = self.outturns.last_known(expression, origin)
                scores = [self._score(each, target, outturn) for each in members]
                lessons.append(_Lesson(origin, date, target, known, release, scores))
        first = not self.by_step and not self.lessons[step]
        if first and lessons and len(lessons) == len(mixed.targets):
            optimal_weights([each.scores for each in lessons])  # refuses a pool that cannot learn
        self.lessons[step] += lessons

    def _score(self, member: Prediction, target: str, outturn: float) -> float:
        column = member.targets.index(target)
        if not self.by_step:
            return marginal_scores(member, 0, column, outturn)[SCORES.index("log_score")]
        return crps(member.values[:, 0, column], member.weights, outturn)
