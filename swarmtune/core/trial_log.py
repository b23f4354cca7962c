"""Every trial of a run. This one is in memory; a folder's has the same methods, over its database."""

from collections.abc import Iterable

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.core.goal import Goal
from swarmtune.strategies.protocol import State
from swarmtune.trials import Measurement, Trial, trial_from_text


class TrialLog:
    """A plain swarm's results stay in arrays until they are read, since making trials would slow its loop."""

    def __init__(self) -> None:
        self._trials: dict[int, Trial] = {}
        self._texts: dict[int, str] = {}  # so that a checkpoint encodes only the trials that have changed
        self._arrays: list[tuple[Ints, Floats, Floats, Floats | None]] = []
        self._reader: tuple[Goal, str] | None = None

    def read_arrays_as(self, goal: Goal, part: str) -> None:
        """Says whose coordinates `put_arrays` is given from now on."""
        self._unpack()
        self._reader = goal, part

    def put_arrays(self, ids: Ints, points: Floats, values: Floats, violations: Floats | None = None) -> None:
        self._arrays.append((ids, points, values, violations))

    def _unpack(self, wanted: Ints | None = None, into: dict[int, Trial] | None = None) -> None:
        trials = self._trials if into is None else into
        for ids, points, values, violations in self._arrays:
            assert self._reader is not None
            (goal, part), rows = self._reader, slice(None) if wanted is None else np.isin(ids, wanted)
            stated = [None] * len(ids[rows]) if violations is None else violations[rows].tolist()
            columns = ids[rows].tolist(), goal.values_of(points[rows]), values[rows].tolist(), stated
            for id_, row, value, own in zip(*columns, strict=True):
                measured = goal.measurement_of(value, own) if goal.others else Measurement(value, own)
                trials[id_] = Trial(id_, goal.variables.named(row), [measured], part)
        if wanted is None:
            self._arrays = []

    def put(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            self._trials[trial.id] = trial
            self._texts.pop(trial.id, None)

    def get(self, id_: int) -> Trial | None:
        self._unpack()
        return self._trials.get(id_)

    def some(self, ids: list[int]) -> list[Trial]:
        """Without making trials of all the other results in arrays."""
        found = {id_: self._trials[id_] for id_ in ids if id_ in self._trials}
        if self._arrays:
            self._unpack(np.array(ids, np.int64), found)
        return [found[id_] for id_ in ids]

    def all(self) -> list[Trial]:
        """In the order of their ids."""
        self._unpack()
        return [self._trials[id_] for id_ in sorted(self._trials)]

    def results(self) -> list[Trial]:
        return [trial for trial in self.all() if not trial.is_pending]

    def state(self) -> State | None:
        """For a checkpoint."""
        if any(violations is not None for *_, violations in self._arrays):
            self._unpack()
        self._texts |= {id_: trial.to_text() for id_, trial in self._trials.items() if id_ not in self._texts}
        state = {"trials": np.frombuffer("\n".join(self._texts.values()).encode(), np.uint8)}
        if self._arrays:
            ids, points, values = (np.concatenate([entry[k] for entry in self._arrays]) for k in range(3))
            self._arrays = [(ids, points, values, None)]
            state |= {"ids": ids, "points": points, "values": values}
        return state

    def restore(self, state: State) -> None:
        for text in state["trials"].tobytes().decode().splitlines():
            trial = trial_from_text(text)
            self._trials[trial.id], self._texts[trial.id] = trial, text
        if "ids" in state:
            self.put_arrays(state["ids"], state["points"], state["values"])
