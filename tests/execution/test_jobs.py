from concurrent.futures import ThreadPoolExecutor

import pytest

from swarmtune.execution.executors import Workforce
from swarmtune.execution.jobs import Finished, JobRunner
from swarmtune.execution.pool import Pool


def chunk_sizes(seconds, is_remote):
    """Of a second round of 80 jobs on 64 workers, each job reporting that it took this long."""
    with ThreadPoolExecutor(2) as threads:
        pool = Pool(Workforce(threads, 64), lambda jobs: [Finished(job[0], seconds, None) for job in jobs])
        pool.is_remote = is_remote
        runner, jobs = JobRunner(pool), [(k,) for k in range(80)]
        list(runner.run(jobs))
        chunks = list(runner.run(jobs))
    assert sorted((position, outcome.value) for chunk in chunks for position, outcome in chunk) == [
        (k, k) for k in range(80)
    ]
    return list(map(len, chunks))


def test_short_runs_travel_to_a_cluster_together_even_in_a_small_round():
    assert len(chunk_sizes(0.001, is_remote=True)) < 10


@pytest.mark.parametrize(("seconds", "is_remote"), [(0.001, False), (0.5, True)])
def test_otherwise_every_worker_gets_a_share(seconds, is_remote):
    assert chunk_sizes(seconds, is_remote) == [1] * 80
