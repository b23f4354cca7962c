"""`swarmtune optimize`: a folder's optimizer, fed by an outside program."""

import contextlib
import math
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from swarmtune.core.batch import params_by_id
from swarmtune.errors import SwarmtuneError
from swarmtune.execution.command import Command
from swarmtune.execution.pool import Pool, Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.reading.results import Told
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.space import Params
from swarmtune.store import refuse_changes

WORKSPACE = "evaluations"
_MOST_OPENING_FAILURES = 8


@dataclass(frozen=True)
class _Simulation:
    command: Command

    def __call__(self, id_: int, params: Params) -> Told:
        try:
            return Told(id_, *self.command(str(id_), params | {"id": id_} if "id" in self.command.used else params))
        except SwarmtuneError as error:
            return Told(id_, math.nan, error=str(error))


def optimize(
    folder: OptimizerFolder, command: Command, workers: Workers, progress: bool | None, keep_going: bool
) -> None:
    """Run until the optimizer is done. Points left pending by an earlier run are evaluated first."""
    store = folder.store
    assert store.folder is not None
    store.coordinate(many_hosts=True)
    opt = folder.peek()
    with store.transaction():
        if opt.result.nfev and store.get("program") is not None:
            refuse_changes(store.folder, {"program": store.get("program")}, {"program": command.describe()})
        store.put(program=command.describe())
    is_local = not hasattr(workers, "submit")  # workers elsewhere may not see this folder
    command = command.in_workspace(store.folder / WORKSPACE if is_local else None)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(_Simulation(command), workers, threads=True))
        stack.callback(command.runner.supervisor.stop)
        bar = stack.enter_context(progress_bar(opt.budget, "evaluations", progress, opt.result.nfev))
        _feed(folder, pool, bar, has_worked=keep_going or opt.result.nfev > 0)


def _feed(folder: OptimizerFolder, pool: Pool, bar: Any, has_worked: bool) -> None:
    waiting = deque(() if folder.peek().done else params_by_id(folder.peek().pending))
    running: set[Future[Told]] = set()
    # Until something succeeds, failures are not told: the command is probably wrong, and once it is mended the
    # same points can run again.
    held: list[Told] = []
    try:
        while True:
            workers = pool.count_workers()
            free = workers - len(running)
            if free > len(waiting):
                waiting += params_by_id(folder.ask(free - len(waiting), workers + len(held)))
            running |= {pool.submit(*waiting.popleft()) for _ in range(min(free, len(waiting)))}
            if not running:
                break
            finished, running = wait(running, timeout=1.0, return_when=FIRST_COMPLETED)
            held += [future.result() for future in finished]
            has_worked = has_worked or any(told.error is None for told in held)
            if has_worked and held:
                folder.tell(held)
                bar.set_postfix_str("" if bar.disable else f"best {folder.peek().result.fun:.6g}", refresh=False)
                bar.update(len(held))
                held = []
            elif len(held) >= _MOST_OPENING_FAILURES:
                break
    finally:
        for future in running:
            future.cancel()
    if held:
        raise SwarmtuneError(
            f"the first {len(held)} evaluations all failed, so the run stopped with nothing spent. Mend the command "
            f"or add --keep-going if most points are expected to fail. In the first, {held[0].error}"
        )
