"""Freezes a writer, takes its folder over from another node, and wakes it.

Every process is a fork that plays a node of its own: it has its own name, and no other sees its locks.
"""

import _sqlite3
import contextlib
import ctypes
import fcntl
import functools
import io
import json
import mmap
import os
import random
import re
import select
import shutil
import signal
import socket
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

import swarmtune as st
from studies.record import table, write_page
from swarmtune.cli import app
from swarmtune.storage import lease
from swarmtune.storage.store import Store

_PLACES = ("in a checkpoint", "in a close", "in a transaction")  # a freeze counts for the first that it is in
_FLAGS = ("taking a lease", *_PLACES)
_SILENCE_SECONDS, _PATIENCE_SECONDS = 0.3, 60
_CHECKPOINT_LOCK = 121  # its byte in the -shm file, by https://sqlite.org/walformat.html
_PAGES_PER_CHECKPOINT = 10
_WORDS = ctypes.CFUNCTYPE(ctypes.c_long, *[ctypes.c_long] * 4)  # what all system calls below take, on 64-bit Linux
_callbacks: list[Any] = []
Say = Callable[..., None]


class _Lock(ctypes.Structure):
    _fields_ = (("type", ctypes.c_short), ("whence", ctypes.c_short), ("start", ctypes.c_long))


def intercept(name: str, replacement: Callable[..., int]) -> None:
    """Replaces one of SQLite's system calls, by its own means for that. The replacement gets the real one first."""
    find = ctypes.CDLL(_sqlite3.__file__).sqlite3_vfs_find
    find.restype = ctypes.POINTER(ctypes.c_void_p)
    vfs = find(None)
    set_call = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, _WORDS)(vfs[18])
    get_call = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)(vfs[19])
    if real := get_call(vfs, name.encode()):
        call = _WORDS(real)
        _callbacks.append(_WORDS(lambda *arguments: replacement(call, *arguments)))
        set_call(vfs, name.encode(), _callbacks[-1])


def become_a_node(on_lock: Callable[[int, bool], None] = lambda *_: None) -> None:
    """As on NFS with `nolock`: every lock is granted. `on_lock` gets its first byte, and whether it is taken."""

    def grant(real: Callable[..., int], descriptor: int, command: int, address: int, unused: int) -> int:
        if ctypes.c_int(command).value not in (fcntl.F_GETLK, fcntl.F_SETLK):
            return real(descriptor, command, address, unused)
        lock = _Lock.from_address(address)
        if ctypes.c_int(command).value == fcntl.F_GETLK:
            lock.type = fcntl.F_UNLCK
        else:
            on_lock(lock.start, lock.type != fcntl.F_UNLCK)
        return 0

    intercept("fcntl", grant)
    socket.gethostname = lambda: f"node{os.getpid()}"
    fcntl.flock = lambda *_: None  # type: ignore[assignment]
    for module in [module for name, module in sys.modules.items() if name.startswith("swarmtune.storage")]:
        for member in vars(module).values():
            getattr(member, "cache_clear", lambda: None)()  # the machine's name


class Node:
    """Runs `work(say)` in a fork. Its last words are "end", "stopped" or "crashed"."""

    def __init__(self, work: Callable[[Say], None]) -> None:
        self._pipe, writing = os.pipe()
        self._text, self._is_running = b"", True
        self.pid = os.fork()
        if self.pid == 0:

            def say(*words: Any) -> None:
                os.write(writing, json.dumps(words).encode() + b"\n")

            try:
                work(say)
                say("end")
            except st.SwarmtuneError as error:
                say("stopped", str(error))
            except BaseException as error:
                say("crashed", repr(error))
            finally:
                os._exit(0)
        os.close(writing)

    def said(self, word: str) -> list[Any]:
        return [rest for first, *rest in map(json.loads, self._text.splitlines()) if first == word]

    def wait_for(self, word: str, count: int = 1, seconds: float = _PATIENCE_SECONDS) -> None:
        """Or until it has ended, or been silent for that long."""
        while len(self.said(word)) < count and select.select([self._pipe], [], [], seconds)[0]:
            if not (more := os.read(self._pipe, 1 << 16)):
                return
            self._text += more

    def is_frozen(self) -> bool:
        """Waits until it is, or has ended."""
        self._is_running = os.WIFSTOPPED(os.waitpid(self.pid, os.WUNTRACED)[1])
        return self._is_running

    def send(self, number: signal.Signals) -> None:
        if self._is_running:
            os.kill(self.pid, number)

    def finish(self) -> None:
        self.wait_for("nothing")
        self.send(signal.SIGKILL)
        if self._is_running:
            os.waitpid(self.pid, 0)
        self._is_running = False
        os.close(self._pipe)


def keep_memory_apart(folder: Path) -> None:
    """Nodes share no memory, so a frozen one keeps its index of the log to itself."""
    for index in folder.glob("*-shm"):
        index.unlink()


def _show_the_place(flags: mmap.mmap) -> None:
    transaction, close, connect, acquire = Store.transaction, Store.close, sqlite3.connect, lease.Lease.acquire

    @contextlib.contextmanager
    def inside(place: str, counts: bool = True) -> Iterator[None]:
        flags[_FLAGS.index(place)] += counts
        try:
            yield
        finally:
            flags[_FLAGS.index(place)] -= counts

    @contextlib.contextmanager
    def shown_transaction(store: Store, *, write: bool = True) -> Iterator[None]:
        with inside("in a transaction", write), transaction(store, write=write):
            yield

    def shown_close(store: Store) -> None:
        with inside("in a close"):
            close(store)

    def shown_acquire(taken: lease.Lease, patience: float) -> bool:
        with inside("taking a lease"):
            return acquire(taken, patience)

    def on_lock(start: int, is_taken: bool) -> None:
        if start == _CHECKPOINT_LOCK:
            flags[_FLAGS.index("in a checkpoint")] = is_taken

    class OftenCheckpointed(sqlite3.Connection):
        def commit(self) -> None:
            self.execute(f"PRAGMA wal_autocheckpoint = {_PAGES_PER_CHECKPOINT}")
            super().commit()

    become_a_node(on_lock)
    lease.Lease.acquire = shown_acquire  # type: ignore[assignment]
    Store.transaction, Store.close = shown_transaction, shown_close  # type: ignore[assignment]
    sqlite3.connect = lambda *given, **options: connect(*given, factory=OftenCheckpointed, **options)  # type: ignore[assignment]


def _interrupt_the_next_transaction(*_: object) -> None:
    """Ctrl-C for `optimize`, which would run for long. Raised at once, it could be lost in a mocked system call."""
    transaction = Store.transaction

    def interrupted(store: Store, *, write: bool = True) -> Any:
        Store.transaction = transaction  # type: ignore[method-assign]
        raise KeyboardInterrupt

    Store.transaction = interrupted  # type: ignore[assignment]


@functools.cache
def _program() -> Any:
    return typer.main.get_command(app)


def _command(*arguments: Any) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        _program().main(list(map(str, arguments)), standalone_mode=False)
    return output.getvalue()


def _settings(folder: Path) -> list[Any]:
    return ["--space", folder.with_name("space.toml"), "--budget", 100_000, "--algo", "pso", "--seed", 1]


def _tune(folder: Path, say: Say, count: int) -> None:
    with st.Tuner({"x": st.Float(-2, 2)}, runs=3000, seed=1, method="random", out=folder) as tuner:
        for _ in range(count):
            id_, cost = int(tuner.ask(1).ids[0]), random.random()
            tuner.tell(id_, cost)
            say("told", id_, cost)


def _ask_and_tell(folder: Path, say: Say, count: int) -> None:
    """Tells only the points that it was handed, as each of several users of a folder would."""
    for _ in range(count):
        for line in _command("ask", folder, "-n", 1).splitlines()[1:]:
            id_, value = int(line.split(",")[0]), random.random()
            _command("tell", folder, "--id", id_, "--value", value)
            say("told", id_, value)


def _optimize(folder: Path, say: Say, count: int) -> None:
    """Holds both leases. It acknowledges nothing, but what a reader has seen must stay."""
    say("told", None, None)
    _command("optimize", *_settings(folder), "--out", folder, "--workers", 1, "--", "echo", "{x}")


_KINDS = {"a study": _tune, "ask and tell": _ask_and_tell, "optimize": _optimize}


def _results(folder: Path) -> dict[int, float]:
    with Store.open(folder) as store:
        if store.get("kind") == "study":
            return dict(store.rows("SELECT id, cost FROM runs"))
    loaded = st.load(folder)
    history = loaded.history.dropna(subset="value")
    if loaded.result.nfev != len(history):
        raise st.SwarmtuneError("the optimizer and its table disagree")
    return dict(zip(history["id"], history["value"], strict=True))


def _is_sound(folder: Path) -> bool:
    """By SQLite alone, as another tool would open the folder."""
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def _freeze(victim: Node, flags: mmap.mmap, folder: Path, aim: str | None, chance: random.Random) -> str:
    """At random moments, until it holds a lease and is at the place aimed at."""
    deadline = time.monotonic() + 5
    while True:
        time.sleep(chance.uniform(0, 0.004))
        victim.send(signal.SIGSTOP)
        if not victim.is_frozen():
            victim.finish()
            raise RuntimeError(f"the victim ended by itself: {victim.said('stopped') + victim.said('crashed')}")
        place = next((place for place, flag in zip(_FLAGS, flags[:], strict=True) if flag), "elsewhere")
        has_a_lease = place != "taking a lease" and any(folder.glob(".*.owner"))
        if has_a_lease and (aim in (None, place) or time.monotonic() > deadline):
            return place
        victim.send(signal.SIGCONT)


def _round(kind: str, folder: Path, aim: str | None, chance: random.Random) -> Counter[str]:
    work, flags, tally = _KINDS[kind], mmap.mmap(-1, len(_FLAGS)), Counter[str]()

    def keep_working(say: Say) -> None:
        _show_the_place(flags)
        lease._BEAT_SECONDS = _SILENCE_SECONDS / 10
        while True:
            work(folder, say, 12)

    def take_over(say: Say) -> None:
        become_a_node()
        lease._SILENCE_SECONDS = _SILENCE_SECONDS
        if work is _optimize:
            signal.signal(signal.SIGTERM, _interrupt_the_next_transaction)
        work(folder, say, 6)

    victim = Node(keep_working)
    victim.wait_for("told")
    time.sleep(chance.uniform(0, 0.05))
    tally["freezes"] = tally[_freeze(victim, flags, folder, aim, chance)] = 1
    keep_memory_apart(folder)
    seen = _results(folder) if work is _optimize else {}
    successor, wakes_early = Node(take_over), chance.random() < 0.5
    try:
        successor.wait_for("told")
        deadline = time.monotonic() + _PATIENCE_SECONDS
        if work is _optimize:
            # A reader may have seen a commit that was under way, and that the takeover then kept.
            while len(later := _results(folder)) < len(seen) + 3 and time.monotonic() < deadline:
                time.sleep(0.05)
            seen |= later
        if wakes_early:
            victim.send(signal.SIGCONT)
        if work is _optimize:
            time.sleep(0.05)
            successor.send(signal.SIGTERM)
        successor.wait_for("end")
        victim.send(signal.SIGCONT)
        # One that was frozen as it gave its turn back has lost nothing and goes on.
        victim.wait_for("told", len(victim.said("told")) + 15, seconds=3)
    finally:
        victim.send(signal.SIGKILL)
        for node in (victim, successor):
            node.finish()
    endings = [words for node in (victim, successor) for (words,) in node.said("stopped") + node.said("crashed")]
    errors = [
        words for words in endings if not re.fullmatch("another swarmtune (has taken over|is working in) .*", words)
    ]
    for words in errors:
        print(f"{kind}: {words}", file=sys.stderr)
    tally["woken while the successor was at work"] = int(wakes_early)
    tally["woken processes that stopped with one line"] = len(endings) - len(errors)
    tally["other errors"] = len(errors)
    told = [(id_, value) for node in (victim, successor) for id_, value in node.said("told") if id_ is not None]
    told += seen.items()
    tally["acknowledged results"] = len(told)
    stored = _results(folder)
    tally["lost or changed results"] = sum(stored.get(id_) != value for id_, value in told)
    is_at_rest = bool(victim.said("stopped"))  # and not killed
    tally["damaged folders"] = int(is_at_rest and not _is_sound(folder))
    return tally


def _fresh(kind: str, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if kind != "a study":
        folder.with_name("space.toml").write_text("[x]\nlow = 1\nhigh = 2\n")
        _command("init", folder, *_settings(folder))
    (_tune if kind == "a study" else _ask_and_tell)(folder, lambda *_: None, 1)  # which loads what a fork then has


def _warm_up(folder: Path) -> None:
    """Loads what `optimize` needs, which each fork then has."""
    _fresh("optimize", folder)
    _command(
        "optimize",
        "--space",
        folder.with_name("space.toml"),
        "--budget",
        2,
        "--algo",
        "pso",
        "--out",
        folder / "warm",
        "--workers",
        1,
        "--",
        "echo",
        "{x}",
    )


def freezes(root: Path, kind: str, count: int) -> Counter[str]:
    """A folder serves for two freezes, so that every other victim has itself inherited the folder."""
    folder, chance, tally = root / "folder", random.Random(1), Counter[str]()
    aims = [None, "in a transaction", None, "in a close", "in a checkpoint"] if kind == "a study" else [None]
    is_usable = False
    if kind == "optimize":
        _warm_up(folder)
    for number in range(count):
        if number % 2 == 0 or not is_usable:
            _fresh(kind, folder)
        try:
            found = _round(kind, folder, aims[number % len(aims)], chance)
        except (st.SwarmtuneError, sqlite3.Error):
            found = Counter({"freezes": 1, "damaged folders": 1})
        is_usable = not found["damaged folders"] and not any(folder.glob(".*.owner"))
        tally.update(found)
    return tally


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        tallies = {kind: freezes(Path(root), kind, count) for kind, count in zip(_KINDS, (150, 90, 60), strict=True)}
    rows = ["freezes", *_PLACES, "elsewhere", "woken while the successor was at work"]
    rows += ["woken processes that stopped with one line", "other errors", "acknowledged results"]
    rows += ["lost or changed results", "damaged folders"]
    write_page(
        "freezes",
        "Freezes, takeovers and wakings",
        "A process stores results, and is frozen (SIGSTOP) at a random moment at which it holds a lease. "
        f"A second one takes over after {_SILENCE_SECONDS} seconds of silence and stores more. The first is woken "
        "while the second is at work, or after it has ended. The folder is then read and checked. The two are mocked "
        "nodes on one machine: they have different names, and share neither locks nor memory.",
        f"A study is closed and resumed every 12 results, and its log is checkpointed every {_PAGES_PER_CHECKPOINT} "
        "pages. For three in five of its freezes, moments are drawn until one falls in a transaction, a close or a "
        "checkpoint. An optimization has no log, and so no checkpoints. For `optimize`, a result counts as "
        "acknowledged once a reader has seen it. A writer that was frozen just as it gave its turn back has "
        "lost nothing, and goes on.",
        table(["", *tallies], ([key, *(tally[key] for tally in tallies.values())] for key in rows)),
    )


if __name__ == "__main__":
    main()
