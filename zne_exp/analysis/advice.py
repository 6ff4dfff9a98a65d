"""The choice of one method from the rankings of all settings."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

from zne_exp.analysis.metrics import ROUNDING
from zne_exp.analysis.ranking import Ranking, Standing
from zne_exp.analysis.settings import StudySetting

Standings = dict[StudySetting, Standing]

_NEARLY = 1.1
_UNBOUNDED_HANDICAP = 1.01
"""An unbounded fit has to be better by 1% to be worth the risk of an unphysical estimate."""


def recommended(rankings: Mapping[StudySetting, Ranking]) -> Standings:
    """Choose a method, and return its standing in each setting where it has one.

    Of the methods that were ranked in the most settings, it is the one whose error is on average the smallest
    multiple of each setting's best. If that one fails or leaves the bounds somewhere, it yields to a method
    that never does, is within 10% of it, and is nowhere clearly behind the best.
    """
    if not (methods := _by_method(rankings)):
        return {}

    def regret(standings: Standings) -> float:
        return fmean(
            times_best(own, rankings[setting]) * (1 if own.entry.bounded else _UNBOUNDED_HANDICAP)
            for setting, own in standings.items()
        )

    most = max(map(len, methods.values()))
    candidates = sorted((each for each in methods.values() if len(each) == most), key=regret)
    if all(map(_is_sound, candidates[0].values())):
        return candidates[0]
    safer = (
        standings
        for standings in candidates
        if regret(standings) <= _NEARLY * regret(candidates[0])
        and all(_is_sound(own) and not own.behind.low > 0 for own in standings.values())
    )
    return next(safer, candidates[0])


def always_gaining(rankings: Mapping[StudySetting, Ranking]) -> list[str]:
    """List the methods whose error is below the baseline's in every setting."""
    return [
        method
        for method, standings in _by_method(rankings).items()
        if sum(own.gain.value > 0 for own in standings.values()) == len(rankings)
    ]


def times_best(standing: Standing, ranking: Ranking) -> float:
    """Return a run's error as a multiple of the best run's, capped so that such multiples can be added."""
    return min(max(standing.error.value, ROUNDING) / max(ranking.best.error.value, ROUNDING), 1e300)


def _by_method(rankings: Mapping[StudySetting, Ranking]) -> dict[str, Standings]:
    methods: dict[str, Standings] = defaultdict(dict)
    for setting, ranking in rankings.items():
        for standing in ranking.standings:
            methods[standing.entry.method][setting] = standing
    return methods


def _is_sound(standing: Standing) -> bool:
    return standing.coverage == 1 and not standing.unphysical_rate
