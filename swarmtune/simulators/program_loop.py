"""`swarmtune optimize`: a folder's optimizer, fed by an outside program."""

import contextlib
import logging
import math
import shlex
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from swarmtune.core.batch import params_by_id
from swarmtune.core.campaign import Campaign
from swarmtune.core.failures import FailureWatch, OutageWatch, Suspicion
from swarmtune.core.notices import given_up
from swarmtune.core.optimizer import Optimizer, campaign_of
from swarmtune.core.summary import spelt
from swarmtune.errors import MachineFaultError, SwarmtuneError
from swarmtune.execution.command import Command
from swarmtune.execution.pool import Pool, WorkerDiedError, Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.spaces.space import Params
from swarmtune.storage.store import Store
from swarmtune.trials import RESERVED, VALUE, Measurement, Trial

WORKSPACE = "evaluations"
_MOST_OPENING_FAILURES = _SUSPECT_SERIES = 8
_CHECK = "check"  # the folder of an evaluation that is not stored


@dataclass(frozen=True)
class Simulation:
    command: Command
    needed: Collection[str] = ()  # the outputs that the goal names

    starts_processes = True

    def stop(self) -> None:
        self.command.runner.supervisor.stop()

    def values(self, id_: int, params: Params) -> Params:
        return params | {"id": id_} if "id" in self.command.used else params

    def report(self, id_: int, params: Params, measured: Measurement) -> Trial:
        # A program often repeats its inputs among its outputs.
        outputs = {name: value for name, value in measured.outputs.items() if name not in (*params, *RESERVED)}
        for name in set(self.needed) - set(outputs):
            has = ", ".join(outputs) or "none"
            raise SwarmtuneError(f"the program gave no output {name!r}, which the goal needs; its outputs are {has}.")
        has_failed = not all(math.isfinite(outputs.get(name, 0.0)) for name in self.command.runner.rule.objectives)
        if has_failed:
            measured = measured._replace(value=math.nan, error="an objective is not a finite number")
        return Trial(id_, params, [measured._replace(outputs=outputs)])

    def __call__(self, id_: int, params: Params, label: str | None = None) -> Trial:
        started = time.perf_counter()
        try:
            measured = self.command(label or str(id_), self.values(id_, params))
            return self.report(id_, params, measured._replace(seconds=time.perf_counter() - started))
        except MachineFaultError:
            raise
        except SwarmtuneError as error:
            return Trial(id_, params, [Measurement(math.nan, seconds=time.perf_counter() - started, error=str(error))])


def _simulation(command: Command, campaign: Campaign) -> Simulation:
    """Until a value has been stored, the program's number can be the objective's whatever that is named."""
    goal = campaign.goal
    unnamed = [] if VALUE in campaign.measured or goal.others else [goal.objective]
    return Simulation(command, [name for name in goal.needed if goal.column_of(name) != VALUE and name not in unnamed])


def check(opt: Optimizer, command: Command) -> dict[str, Any]:
    """Evaluates the optimizer's first point, and gives what was called and read. Nothing is stored."""
    ((id_, params),), goal = params_by_id(opt.ask(1)), campaign_of(opt).goal
    simulation, output, started = _simulation(command, campaign_of(opt)), list[str](), time.perf_counter()
    argv, files, stdin = command.filled(simulation.values(id_, params))
    trial = simulation.report(id_, params, command.runner.run(_CHECK, argv, files, stdin, output))
    trial = trial._replace(measurements=[goal.with_objective(trial.mean)])
    goal.refuse_if_incomplete(trial)
    return {
        "params": params,
        "command": shlex.join(argv),
        "stdin": stdin,
        "filled": ", ".join(files) or None,
        "output": "\n".join(output),
        "value": trial.mean.value,
        "outputs": trial.mean.outputs or None,
        "violation": goal.outcome(trial).violation,
        "seconds": round(time.perf_counter() - started, 3),
    }


def _note_the_program(store: Store, command: Command, opt: Optimizer) -> None:
    log, before, now = logging.getLogger("swarmtune"), store.get("files") or {}, command.fingerprints()
    has_results = opt.result.nfev > 0
    if opt.done and has_results:
        log.warning("Nothing was run: this is the finished run stored in %s. --extend goes on with it.", store.folder)
    if has_results and (edited := [name for name, digest in now.items() if before.get(name, digest) != digest]):
        log.warning("%s changed after those results were stored. To start afresh, give a new --out.", ", ".join(edited))
    store.put(program=command.describe(), files=now | before if has_results else now)


def optimize(
    folder: OptimizerFolder, command: Command, workers: Workers, progress: bool | None, keep_going: bool
) -> None:
    """Run until the optimizer is done. Points left pending by an earlier run are evaluated first."""
    store = folder.store
    assert store.folder is not None
    store.coordinate()
    opt = folder.peek()
    with store.transaction():
        _note_the_program(store, command, opt)
        if not set(command.runner.rule.objectives) <= set(store.get("row") or ()):
            store.put(row=list(command.runner.rule.objectives))
        command = command.reading_row(store.get("row") or ())
    is_local = not hasattr(workers, "submit")  # workers elsewhere may not see this folder
    command = command.in_workspace(store.folder / WORKSPACE if is_local else None)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(_simulation(command, campaign_of(opt)), workers, threads=True))
        bar = stack.enter_context(progress_bar(opt.budget, "evaluations", progress, opt.result.nfev))
        opening = FailureWatch(_MOST_OPENING_FAILURES, keep_going or opt.result.nfev > 0)
        outages = None if keep_going else OutageWatch(_SUSPECT_SERIES)
        if refused := given_up(campaign_of(opt).goal, campaign_of(opt).carried.values()):
            folder.tell(refused)
        while (suspicion := _feed(folder, pool, bar, opening, outages)) and outages:
            _stop_if_outage(folder, pool, suspicion)
            outages.clear(suspicion)


def _stop_if_outage(folder: OptimizerFolder, pool: Pool, suspicion: Suspicion) -> None:
    params = campaign_of(folder.peek()).goal.present(suspicion.worked.params)
    # With a new id, since a program may keep the results of old ones.
    pool.submit(None, suspicion.failed[0], params, _CHECK)
    while not (finished := list(pool.finished())):
        pass
    ((_, report, error),) = finished
    if error is not None or not report.mean.has_worked:
        folder.retry_failed(suspicion.failed)
        raise SwarmtuneError(f"stopped in {suspicion.outage_text(str(error) if error else report.mean.error)}")


def _feed(
    folder: OptimizerFolder, pool: Pool, bar: Any, watch: FailureWatch, outages: OutageWatch | None
) -> Suspicion | None:
    """Until the run is done, or its failures look like an outage and nothing is under way."""
    suspicion = None
    waiting = deque(() if folder.peek().done else params_by_id(folder.peek().pending))
    # Until something succeeds, failures are not told: the command is probably wrong, and once it is mended the
    # same points can run again.
    held: list[Trial] = []
    while not watch.nothing_works:
        workers = pool.count_workers()
        free = 0 if suspicion else workers - len(pool)
        if free > len(waiting):
            waiting += params_by_id(folder.ask(free - len(waiting), workers + len(held)))
        for _ in range(min(free, len(waiting))):
            pool.submit(waiting[0][0], *waiting.popleft())
        if not len(pool):
            break
        try:
            for id_, report, error in pool.finished():
                if error is not None and not isinstance(error, WorkerDiedError):
                    raise error
                held.append(report or Trial(id_, {}, [Measurement(math.nan, error=str(error))]))
                if held[-1].mean.has_worked:
                    watch.note_success()
                else:
                    watch.note_failure(id_, held[-1].mean.error)
        finally:
            if watch.has_worked and held:
                folder.tell(held)
                if outages and (suspicion or watch.series):
                    suspicion = folder.suspicion(outages)
                bar.set_postfix_str("" if bar.disable else f"best {spelt(folder.peek().result.fun)}", refresh=False)
                bar.update(len(held))
                held = []
    if held:
        raise SwarmtuneError(
            f"the first {len(held)} evaluations all failed, so the run stopped with nothing spent. Mend the command "
            f"or add --keep-going if most points are expected to fail. In the first, {watch.first_reason}"
        )
    return suspicion
