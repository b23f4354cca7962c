"""Settings for parts of the instances, where no one setting is best on all.

The model suggests some, a short trial chooses among them, and a second trial on fresh seeds must confirm the choice.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from swarmtune.arrays import Floats, Ints
from swarmtune.models.blas import one_blas_thread
from swarmtune.models.gaussian_process import GaussianProcess
from swarmtune.spaces.cube import Cube
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.scores import oriented
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.pairing import costs_by_round, gain_between, issue_round
from swarmtune.tuning.verdict.size import size_of
from swarmtune.tuning.verdict.validation import ESTIMATE, side_of

_MOST, _MOST_SUGGESTED, _MOST_INSTANCES = 3, 4, 24
_FEWEST_CANDIDATES, _FEWEST_RUNS_EACH = 2, 4
_LEAST_Z = 2.5  # for a model with a landscape per instance predicting better than one with a single landscape
_LEAST_PROMISE = 0.03  # of a further suggestion: the mean gain, in deviations of an instance's scores
_CHOOSING_SHARE, _MOST_CHOOSING_ROUNDS, _MOST_CHECKING_ROUNDS = 0.3, 7, 20
_FEWEST_RUNS = 24
_CLEAR_ERRORS = 1.5  # standard errors by which a specialist must lead on an instance to be tried for it


def most_runs(settings: Settings) -> int:
    """Beyond `runs`. A study without a validation makes none, and keeps some of its own back instead."""
    if settings.tuning_count < 2 or not settings.validation_total:
        return 0
    count = min(settings.tuning_count, _MOST_INSTANCES)
    whole = count * ((_MOST_SUGGESTED + 2) * _MOST_CHOOSING_ROUNDS + (_MOST + 2) * _MOST_CHECKING_ROUNDS)
    return int(min(whole, max(2 * _FEWEST_RUNS, 0.75 * settings.runs)))


def _instances_differ(model: Surrogate) -> bool:
    hyper, data = model.process.hyper, model.data
    loadings = np.full_like(hyper.loadings, math.sqrt(hyper.between.diagonal().mean()))
    alike = hyper._replace(loadings=loadings, own=1e-6 * hyper.own)
    single = GaussianProcess(data, alike, np.full(len(loadings), 1 / len(loadings)))
    gains = np.abs(data.y - single.left_out()) - np.abs(data.y - model.process.left_out())
    return bool(gains.sum() > _LEAST_Z * np.linalg.norm(gains) + 1e-9)


def _suggestion(scheduler: RunScheduler) -> dict[str, Any] | None:
    """Candidates that together promise most, the instances, and each one's estimated score on each."""
    runs, settings = scheduler.evidence(), scheduler.settings
    counts = np.bincount(runs.instance)
    instances = np.sort(np.argsort(-counts, kind="stable")[:_MOST_INSTANCES])
    instances = instances[counts[instances] >= _FEWEST_RUNS_EACH]
    runs = runs.where(np.isin(runs.instance, instances))
    if len(instances) < 2 or len(np.unique(runs.candidate)) < _FEWEST_CANDIDATES:
        return None
    cube = Cube(settings.space, keeps_fixed=True)
    with one_blas_thread():
        points = cube.encode(scheduler.table.candidates)
        model = Surrogate(cube, points, runs, settings.model_score, most_functions=_MOST_INSTANCES)
        if not _instances_differ(model):
            return None
        scores = model.process.means_by_function(model.features[model.tried])
    weights = np.sqrt(model.scales.weights) / np.sqrt(model.scales.weights).sum()

    def best_addition(others: list[int]) -> int:
        return int((np.minimum(scores, scores[others].min(axis=0, initial=np.inf)) @ weights).argmin())

    chosen = [best_addition([])]
    while len(chosen) < _MOST_SUGGESTED:
        larger = [*chosen, best_addition(chosen)]
        for _ in range(2 * len(larger)):  # with company, each can suit its own instances better
            larger = [*larger[1:], best_addition(larger[1:])]
        if (scores[chosen].min(axis=0) - scores[larger].min(axis=0)) @ weights < _LEAST_PROMISE:
            break
        chosen = larger
    if len(chosen) < 2:
        return None
    return {
        "candidates": model.tried[chosen].tolist(),
        "instances": instances.tolist(),
        "scores": scores[chosen].tolist(),
    }


def _is_possible(scheduler: RunScheduler) -> bool:
    settings = scheduler.settings
    return settings.tuning_count > 1 and settings.validation_runs != 0 and scheduler.clock.limit is None


def runs_to_keep_back(scheduler: RunScheduler, spare: float) -> int:
    """From the search of a study without a validation, whose cap covers all its runs."""
    if not _is_possible(scheduler) or scheduler.settings.validation_total or spare < 2 * _FEWEST_RUNS:
        return 0
    is_promising = scheduler.decision(lambda: {"is_promising": _suggestion(scheduler) is not None})["is_promising"]
    return int(spare) * is_promising


def _trial(scheduler: RunScheduler, entrants: Sequence[int], instances: Sequence[int], rounds: int) -> Stage[Floats]:
    rows = scheduler.fresh_rows(instances, 1 if scheduler.is_blind else rounds)
    by_round = [rows[start : start + len(instances)] for start in range(0, len(rows), len(instances))]
    for own in by_round:
        yield from issue_round(scheduler, "specialists", entrants, own)
    yield from scheduler.wait()
    return costs_by_round(scheduler, entrants, by_round)


def _assignment(scores: Floats, errors: Floats | float) -> Ints:
    """Each instance's entrant, from (entrants, instances) scores. Entrant 0 keeps what no other clearly wins."""
    scores = scores + errors * (np.arange(len(scores)) > 0)[:, None]
    teams = (team for size in range(1, _MOST + 1) for team in itertools.combinations(range(len(scores)), size))
    toll = np.mean(errors) + 1e-9  # for each member
    team = np.array(min(teams, key=lambda team: scores[list(team)].min(axis=0).sum() + toll * len(team)))
    return team[scores[team].argmin(axis=0)]


def _measured_assignment(scheduler: RunScheduler, costs: Floats) -> Ints:
    scores = scheduler.scored(costs)
    scores = (
        stats.rankdata(scores, axis=2) if scheduler.settings.score == "rank" else scores / (np.abs(scores).max() or 1)
    )
    behind = scores - scores[..., :1]
    return _assignment(behind.mean(axis=0).T, _CLEAR_ERRORS * behind.std(axis=0).T / math.sqrt(len(costs)))


def _confirmed(scheduler: RunScheduler, costs: Floats, assigned: Ints, level: float, rivals: int) -> Ints | None:
    """Each must beat entrant 0 on its own instances, or it loses them. Together they must beat the first `rivals`."""

    def beats(rival: int, own: np.ndarray, level: float) -> bool:
        together = np.take_along_axis(costs, assigned[None, :, None], axis=2)[..., 0]
        gain = (
            gain_between(scheduler, costs[:, own, rival], together[:, own], scheduler.is_blind) if own.any() else None
        )
        return gain is not None and side_of(gain | {"level": level}) > 0

    members = sorted(set(assigned.tolist()) - {0})
    for member in members:
        if not beats(0, assigned == member, level / len(members) * 2):  # one-sided
            assigned = np.where(assigned == member, 0, assigned)
    return assigned if all(beats(rival, assigned != rival, level) for rival in range(rivals)) else None


def specialists(scheduler: RunScheduler, rivals: list[int], level: float) -> Stage[tuple[list[dict[str, Any]], bool]]:
    """And whether any were put to the test. `rivals` are the recommended setting, the winner, and any defaults."""
    settings = scheduler.settings
    runs = most_runs(settings) or (settings.runs - scheduler.used if settings.runs < math.inf else 0)
    if not _is_possible(scheduler) or runs < _FEWEST_RUNS:
        return [], False
    suggestion = scheduler.decision(lambda: _suggestion(scheduler) or {})
    if not suggestion:
        return [], False
    entrants, instances = list(dict.fromkeys(rivals + suggestion["candidates"])), suggestion["instances"]
    rounds = min(_MOST_CHOOSING_ROUNDS, int(_CHOOSING_SHARE * runs / (len(entrants) * len(instances))))
    if rounds >= 2 or (rounds and scheduler.is_blind):
        costs = yield from _trial(scheduler, entrants, instances, rounds)
        chosen, runs = np.array(entrants)[_measured_assignment(scheduler, costs)], runs - costs.size
    else:
        chosen = np.array(suggestion["candidates"])[_assignment(np.array(suggestion["scores"]), 0.0)]
    entrants = list(dict.fromkeys(rivals + chosen.tolist()))
    rounds = min(_MOST_CHECKING_ROUNDS, int(runs / (len(entrants) * len(instances))))
    if len(set(chosen)) < 2 or not rounds:
        return [], False
    costs = yield from _trial(scheduler, entrants, instances, rounds)
    # Where the winner has been turned down for all instances, a setting like it is no rival for all either.
    to_beat = len(entrants) if rivals[0] == rivals[1] else 1
    assigned = _confirmed(scheduler, costs, np.array([entrants.index(c) for c in chosen]), level, to_beat)
    if assigned is None:
        return [], True
    values, found = oriented(costs, settings.direction, "mean"), []
    for member in sorted(set(assigned.tolist()), key=lambda member: (member == 0, member)):
        own = assigned == member
        entry: dict[str, Any] = {"candidate": entrants[member], "positions": np.array(instances)[own].tolist()}
        if member:
            gain = gain_between(scheduler, costs[:, own, 0], costs[:, own, member], scheduler.is_blind)
            pairs = Pairs(values[:, own, 0], values[:, own, member], gain["exact"])
            entry |= {key: gain[key] for key in ESTIMATE} | {"size": size_of(pairs, settings.direction, settings.score)}
        found.append(entry)
    return found, True
