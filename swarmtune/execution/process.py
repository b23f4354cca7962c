"""Running one outside program: no shell, output to files, and its whole process group ended afterwards."""

import contextlib
import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from swarmtune.errors import MachineFaultError
from swarmtune.execution.oversight import Overseer

STDIN, STDOUT, STDERR = "stdin.json", "stdout.log", "stderr.log"
MOST_OUTPUT_BYTES = 4 * 2**30
_NOT_STARTED, _NEW_PROCESS_GROUP = (126, 127), 0x200
_GRACE_SECONDS, _WATCH_SECONDS = 1.0, 0.25


def _is_windows() -> bool:
    return not hasattr(os, "killpg")


def _signal_group(process: "subprocess.Popen[bytes]", *, politely: bool) -> None:
    with contextlib.suppress(OSError):
        if not _is_windows():
            os.killpg(process.pid, signal.SIGTERM if politely else signal.SIGKILL)
        elif process.poll() is None:  # Windows finds children only through a live parent
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)


def _dask_worker() -> str | None:
    with contextlib.suppress(KeyError, ValueError):
        return str(sys.modules["distributed"].get_worker().address)
    return None


def machine_fault(problem: str) -> MachineFaultError:
    fault = MachineFaultError(f"on {socket.gethostname()}, {problem}.")
    fault.worker = _dask_worker()
    return fault


def _start(argv: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    if not _is_windows():
        return subprocess.Popen(argv, start_new_session=True, **options)
    # Windows runs a batch file through its shell, whatever the caller says.
    if argv[0].lower().endswith((".bat", ".cmd")) and any(set(word) & set('&|<>^%!"\n') for word in argv[1:]):
        raise ValueError("a batch file would take one of its arguments for a command; pass the values with --stdin")
    return subprocess.Popen(argv, creationflags=_NEW_PROCESS_GROUP, **options)


class Supervisor:
    """Starts programs from any thread, and can end all of them at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._is_stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Supervisor, ()  # a worker elsewhere supervises its own programs

    def run(
        self,
        argv: Sequence[str],
        cwd: Path,
        logs: Path,
        stdin: Path | None,
        timeout: float | None,
        exit_codes: Collection[int] = (),
        overseer: Overseer | None = None,
    ) -> int | str:
        """Gives the exit code if that is 0 or one of `exit_codes`, and otherwise what went wrong."""
        with (
            (logs / STDOUT).open("wb") as out,
            (logs / STDERR).open("wb") as err,
            Path(stdin or os.devnull).open("rb") as feed,
        ):
            with self._lock:
                if self._is_stopped:
                    return "was not started, because swarmtune is stopping"
                try:
                    process = _start(argv, cwd=cwd, stdin=feed, stdout=out, stderr=err)
                except (OSError, ValueError) as error:
                    if isinstance(error, OSError) and error.errno != errno.E2BIG:
                        raise machine_fault(f"{argv[0]} could not be started ({error.strerror or error})") from None
                    return f"could not be started ({error})"
                self._running.add(process)
            verdicts: list[str] = []
            finished = threading.Event()
            try:
                arguments = (process, timeout, (out.fileno(), err.fileno()), finished, verdicts, overseer)
                (watcher := threading.Thread(target=_watch, args=arguments, daemon=True)).start()
                if overseer is not None and hasattr(os, "wait4"):
                    _, status, usage = os.wait4(process.pid, 0)
                    process.returncode = os.waitstatus_to_exitcode(status)
                    overseer.processor_seconds = usage.ru_utime + usage.ru_stime
                code = process.wait()
            finally:
                finished.set()
                _signal_group(process, politely=False)  # whatever it left running
                process.wait()
                with self._lock:
                    self._running.discard(process)
        if overseer is not None:
            watcher.join()
        is_accepted = code == 0 or code in exit_codes
        if code in _NOT_STARTED and not is_accepted and _dask_worker():
            raise machine_fault(f"{argv[0]} ended with exit code {code}, which stands for a missing program or library")
        if verdicts or is_accepted:
            return verdicts[0] if verdicts else code
        return f"ended with exit code {code}" + (f" ({signal.strsignal(-code)})" if code < 0 else "")

    def stop(self) -> None:
        """End every running program, and start no more."""
        with self._lock:
            self._is_stopped = True
            running = list(self._running)
        try:
            for process in running:
                _signal_group(process, politely=True)
            deadline = time.monotonic() + _GRACE_SECONDS
            while self._running and time.monotonic() < deadline:
                time.sleep(0.01)
        finally:
            for process in running:
                _signal_group(process, politely=False)


def _watch(
    process: "subprocess.Popen[bytes]",
    timeout: float | None,
    outputs: Sequence[int],
    finished: threading.Event,
    verdicts: list[str],
    overseer: Overseer | None,
) -> None:
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while not verdicts:
        pause = _WATCH_SECONDS if overseer is None else min(_WATCH_SECONDS, overseer.pause)
        if finished.wait(min(pause, max(0.0, deadline - time.monotonic()))):
            return
        if overseer is not None and overseer.must_stop(process.pid):
            verdicts.append("was stopped")
        if time.monotonic() >= deadline:
            verdicts.append(f"timed out after {timeout:g} s")
        with contextlib.suppress(OSError):  # the files may just have been closed
            if sum(os.fstat(output).st_size for output in outputs) > MOST_OUTPUT_BYTES:
                verdicts.append(f"printed more than {MOST_OUTPUT_BYTES // 2**30} GiB")
    _signal_group(process, politely=True)
    if not finished.wait(_GRACE_SECONDS):
        _signal_group(process, politely=False)
