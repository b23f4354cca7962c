"""New candidates by Thompson sampling: each is the best point under one random draw of the score's landscape."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from swarmtune.arrays import Floats
from swarmtune.models.kernel import matern
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Params
from swarmtune.tuning.search.surrogate import Surrogate

_RANDOM_POINTS, _LOCAL_POINTS, _SHORTLIST, _MOST_TRIED = 200, 200, 120, 150
_PARENTS = 10
_SMALLEST_STEP, _LARGEST_STEP = 0.03, 0.3
_OPTIMISM = 1.5
_SAME_REGION = 0.4  # the model's correlation between two points of one region


def _nearby(cube: Cube, parents: Floats, count: int, generator: np.random.Generator, scale: float) -> Floats:
    """Random steps from the parents, of many sizes. In a large space each changes only some parameters."""
    dim = parents.shape[1]
    points = parents[generator.integers(len(parents), size=count)]
    anywhere = generator.random((count, dim))
    sizes = scale * _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** generator.random((count, 1))
    steps = sizes * generator.standard_normal((count, dim)) * (generator.random((count, dim)) < max(0.3, 5 / dim))
    redrawn = np.isnan(points) | (cube.is_choice & (generator.random((count, dim)) < sizes * min(1, 10 / dim)))
    return cube.settle_or_blank(np.where(redrawn, anywhere, np.clip(points + steps * ~cube.is_choice, 0.0, 1.0)))


def spread_out(cube: Cube, seed: int, skipped: int = 0) -> Iterator[Params]:
    """An even spread over the space, forbidden combinations included."""
    design = qmc.Halton(len(cube.space), seed=seed).fast_forward(skipped)
    while True:
        yield from cube.decode(design.random(8))


class Thompson:
    """Proposals from one fit. `leader` is the best point so far by the model."""

    def __init__(self, model: Surrogate, tried: Floats, generator: np.random.Generator) -> None:
        """`tried` has the candidates' points, best first."""
        self._model, self._generator, self._leader = model, generator, tried[:1]
        cube = model.cube
        some_tried = tried[np.unique(np.geomspace(1, len(tried), _MOST_TRIED).astype(int)) - 1]
        self._starts = np.vstack(
            [some_tried, cube.settle_or_blank(generator.random((_RANDOM_POINTS, len(cube.space))))]
        )
        self._start_means = model.predict(self._starts)

    def _is_elsewhere(self, points: Floats) -> np.ndarray:
        features, lengths = self._model.cube.features, self._model.process.hyper.lengths
        return matern(features(points) / lengths, features(self._leader) / lengths)[:, 0] < _SAME_REGION

    def _climbed(self, elsewhere: bool, scales: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Points that gather where the model's mean is good, and the mean at each."""
        points, means = self._starts, self._start_means
        for scale in scales:
            kept = self._is_elsewhere(points) if elsewhere else slice(None)
            points, means = points[kept], means[kept]
            if not len(points):
                break
            parents = points[np.argsort(means, kind="stable")[:_PARENTS]]
            steps = _nearby(self._model.cube, parents, _LOCAL_POINTS, self._generator, scale)
            points, means = np.vstack([points, steps]), np.append(means, self._model.predict(steps))
        kept = self._is_elsewhere(points) if elsewhere else slice(None)
        return points[kept], means[kept]

    def proposals(self, elsewhere: bool = False) -> Iterator[Params]:
        """Distinct allowed configurations, until the shortlist is used up. `elsewhere` avoids the leader's region."""
        model, cube = self._model, self._model.cube
        points = self._climbed(elsewhere, (1.0, 1.0))[0]
        if not len(points):
            return
        features = cube.features(points)
        distinct = np.unique(features @ self._generator.random(features.shape[1]), return_index=True)[1]
        mean, deviation = model.process.marginal(features[distinct])
        shortlist = distinct[np.argsort(mean - _OPTIMISM * deviation, kind="stable")[:_SHORTLIST]]
        mean, spread = model.process.joint(features[shortlist])
        for _ in shortlist:
            best = (mean + spread @ self._generator.standard_normal(len(mean))).argmin()
            mean[best] = np.inf
            params = cube.space.tidy(cube.decode(points[[shortlist[best]]])[0])
            if cube.space.allows(params):
                yield params

    def optimum(self) -> Params | None:
        """The allowed configuration with the best mean, tried or not."""
        points, means = self._climbed(False, (1.0, 1.0, 0.5, 0.3))
        cube = self._model.cube
        ranked = map(cube.space.tidy, cube.decode(points[np.argsort(means, kind="stable")[:_PARENTS]]))
        return next(filter(cube.space.allows, ranked), None)
