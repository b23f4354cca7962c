"""The surrogate: a Gaussian process over a space of parameters and the instances, fitted to single runs."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from swarmtune.arrays import Floats, Ints
from swarmtune.models.gaussian_process import GaussianProcess, Hyperparameters, Likelihood, Observations
from swarmtune.models.merging import merged
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Params
from swarmtune.tuning.scores import Runs
from swarmtune.tuning.search.scales import Scales

MOST_OBSERVATIONS, _MOST_FITTED = 450, 250  # these bound the cost of a fit, whatever the size of the study
# Many instances would leave each function too few observations, so they are pooled, those of like weight together.
_MOST_FUNCTIONS, _POOLS = 10, 4
_POOLED_REACH = 0.6  # a pool's unlike instances look like noise, under which a fit would smooth too much
_PREDICTED_AT_ONCE = 4096  # each point takes a row of the kernel, which for a whole large study is hundreds of MiB


def _overlap(means: sparse.csr_array, keys: Ints) -> tuple[Floats, sparse.csr_array]:
    shares = means @ sparse.csr_array((np.ones(len(keys)), (np.arange(len(keys)), keys)))
    return (shares @ shares.T).toarray(), shares


class Surrogate:
    """`points` has every candidate's place in the cube, by its number. `instances` is how many there are to tune on.

    With `earlier`, the hyperparameters of a fit to fewer of the runs, it skips the costly search for them.
    """

    def __init__(
        self,
        cube: Cube,
        points: Floats,
        runs: Runs,
        score: str,
        instances: int = 0,
        earlier: Hyperparameters | None = None,
        most_functions: int = _MOST_FUNCTIONS,
    ) -> None:
        self.cube, self.points, self.runs, self.score = cube, points, runs, score
        self.scales = Scales(runs, score)
        self.tried = np.unique(runs.candidate)
        self.features = cube.features(points)
        seen = len(self.scales.instances)
        functions, self._function_of = seen, np.arange(seen)
        if seen > most_functions:
            places = np.argsort(np.argsort(self.scales.weights, kind="stable"))
            functions, self._function_of = _POOLS, places * _POOLS // seen
        self._group = self._function_of[np.searchsorted(self.scales.instances, runs.instance)]
        hyper = earlier
        if hyper is None or len(hyper.own) != functions:
            fitted, reach = self._observations(_MOST_FITTED, 1.0)[0], _POOLED_REACH if functions < seen else 1.0
            hyper = Likelihood(fitted, cube.variable_of, functions, reach).most_probable()
        self.data, self._members = self._observations(MOST_OBSERVATIONS, hyper.lengths)
        weights = np.bincount(self._function_of, self.scales.weights).astype(float)
        self.process = GaussianProcess(self.data, hyper, weights, seen / max(instances, seen))

    def _observations(self, most: int, lengths: Floats | float) -> tuple[Observations, sparse.csr_array]:
        """Means of a candidate's runs on an instance, and beyond `most` of those, of its neighbours' runs too."""
        runs, values = self.runs, self.scales.values
        _, first, pair = np.unique(
            runs.candidate * len(self._function_of) + self._group, return_index=True, return_inverse=True
        )
        pair_means = np.bincount(pair, values) / np.bincount(pair)
        labels = merged(self.features[runs.candidate[first]] / lengths, pair_means, self._group[first], most)[pair]
        counts = np.bincount(labels).astype(float)
        means = sparse.csr_array((1 / counts[labels], (labels, np.arange(len(labels)))))
        group = np.empty(len(counts), dtype=np.int64)
        group[labels] = self._group
        same_candidate, members = _overlap(means, runs.candidate)
        x = members @ self.features[: members.shape[1]]
        return Observations(x, means @ values, counts, group, _overlap(means, runs.row)[0], same_candidate), members

    def members(self, candidates: Ints) -> Floats:
        return self._members[:, candidates].toarray()

    def predict(self, points: Floats) -> Floats:
        """Estimated scores, on a scale of the model's own."""
        blocks = np.split(points, range(_PREDICTED_AT_ONCE, len(points), _PREDICTED_AT_ONCE))
        return np.concatenate([self.process.mean(self.cube.features(block)) for block in blocks])

    def estimates(self, candidates: Ints) -> Floats:
        """As `predict`, for candidates that have been run. It pools neighbours' evidence, and so discounts luck."""
        return self.process.mean(self.features[candidates], self.members(candidates))

    def urgency(self) -> Floats:
        """For each instance seen, how much of the doubt about a mean score comes from it."""
        hyper = self.process.hyper
        return self.scales.weights * np.sqrt(hyper.noise + 0.1 * hyper.own)[self._function_of]

    def mean_scores(self, features: Floats, offsets: Floats | float = 0.0) -> Floats:
        """Estimates in the score's own units. `offsets` are on the model's scale."""
        values = self.process.means_by_function(features)[:, self._function_of]
        return self.scales.mean_score(values + np.reshape(offsets, (-1, 1)))

    def loss_against(self, reference: Params, configurations: Sequence[Params]) -> tuple[Floats, Floats, Floats]:
        """How much worse than the reference each is estimated to be, in the score's units, and a 95% band."""
        features = self.cube.features(self.cube.encode([reference, *configurations]))
        deviation = self.process.marginal(features)[1]
        middle, low, high = (self.mean_scores(features, side * 1.96 * deviation) for side in (0, -1, 1))
        return middle[1:] - middle[0], low[1:] - middle[0], high[1:] - middle[0]
