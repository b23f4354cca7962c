"""Running one outside program: no shell, output to files, and its whole process group ended afterwards."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

STDOUT, STDERR = "stdout.log", "stderr.log"
MOST_OUTPUT_BYTES = 4 * 2**30
_GRACE_SECONDS, _WATCH_SECONDS = 1.0, 0.25


def _signal_group(process: "subprocess.Popen[bytes]", *, politely: bool) -> None:
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGTERM if politely else signal.SIGKILL)
        else:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)


class Supervisor:
    """Starts programs from any thread, and can end all of them at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._is_stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Supervisor, ()  # a worker elsewhere supervises its own programs

    def run(self, argv: Sequence[str], cwd: Path, logs: Path, stdin: Path | None, timeout: float | None) -> str | None:
        """Gives None after a clean exit, and otherwise what went wrong."""
        with (
            (logs / STDOUT).open("wb") as out,
            (logs / STDERR).open("wb") as err,
            Path(stdin or os.devnull).open("rb") as feed,
        ):
            with self._lock:
                if self._is_stopped:
                    return "was not started, because swarmtune is stopping"
                try:
                    process = subprocess.Popen(
                        argv, cwd=cwd, stdin=feed, stdout=out, stderr=err, start_new_session=True
                    )
                except (OSError, ValueError) as error:
                    return f"could not be started ({getattr(error, 'strerror', None) or error})"
                self._running.add(process)
            verdicts: list[str] = []
            finished = threading.Event()
            try:
                arguments = (process, timeout, (out.fileno(), err.fileno()), finished, verdicts)
                threading.Thread(target=_watch, args=arguments, daemon=True).start()
                code = process.wait()
            finally:
                finished.set()
                _signal_group(process, politely=False)  # whatever it left running
                process.wait()
                with self._lock:
                    self._running.discard(process)
        if verdicts or code == 0:
            return verdicts[0] if verdicts else None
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
) -> None:
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while not verdicts:
        if finished.wait(min(_WATCH_SECONDS, max(0.0, deadline - time.monotonic()))):
            return
        if time.monotonic() >= deadline:
            verdicts.append(f"timed out after {timeout:g} s")
        with contextlib.suppress(OSError):  # the files may just have been closed
            if sum(os.fstat(output).st_size for output in outputs) > MOST_OUTPUT_BYTES:
                verdicts.append(f"printed more than {MOST_OUTPUT_BYTES // 2**30} GiB")
    _signal_group(process, politely=True)
    if not finished.wait(_GRACE_SECONDS):
        _signal_group(process, politely=False)
