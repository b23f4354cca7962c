"""A lock on a folder that holds across machines, also where each machine's file locks are its own.

The system's lock settles it between the processes of one machine. Between machines, a process makes a claim and holds
the lease if it then sees no other. It keeps rewriting the claim, and one that has stopped doing so is deposed.

Any process may be frozen between any two steps. So no file's name is ever used twice, and a step that comes late
cannot reach the files of a later holder:

    .lock.MACHINE.PROCESS.TOKEN.owner      a claim
    .lock.MACHINE.PROCESS.TOKEN.deposed    its process may be alive, and nobody has fenced it off yet
    .lock.TOKEN.draft                      a file that the holder is about to rename
"""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from swarmtune.errors import SwarmtuneError
from swarmtune.storage import machine

_BEAT_SECONDS, _SILENCE_SECONDS, _POLL_SECONDS = 1.0, 8.0, 0.01
_CLAIM, _DEPOSED, _DRAFT = ".owner", ".deposed", ".draft"


class TakenOverError(SwarmtuneError):
    """This process was silent for so long that it lost its lease."""


def _pause() -> None:
    """Of a random length, so that two claims that collided do not collide again."""
    time.sleep(_POLL_SECONDS * (0.5 + os.urandom(1)[0] / 256))


class Lease:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock: int | None = None
        self._claim: Path | None = None
        self._released, self._writing = threading.Event(), threading.Lock()

    def acquire(self, patience: float) -> bool:
        """False if a live holder has kept it for `patience` seconds. A silent one is always waited out."""
        deadline = time.monotonic() + patience
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.release)
            if not (self._lock_this_machine(deadline) and self._wait_and_claim(deadline)):
                return False
            self._released = threading.Event()
            threading.Thread(target=self._beat, args=(self._claim, self._released), daemon=True).start()
            on_failure.pop_all()
        return True

    def _lock_this_machine(self, deadline: float) -> bool:
        with contextlib.suppress(OSError):  # a file system without locks
            while (descriptor := machine.lock(self._path)) is None:
                if time.monotonic() >= deadline:
                    return False
                _pause()
            self._lock = descriptor
        return True

    def _files(self, *endings: str) -> list[Path]:
        start = f"{self._path.name}."
        return [file for file in self._path.parent.iterdir() if file.name.startswith(start) and file.suffix in endings]

    def _wait_and_claim(self, deadline: float) -> bool:
        first_seen: dict[Path, tuple[str, float]] = {}
        while True:
            claims = self._files(_CLAIM)
            if not claims and self._try_to_claim():
                return True
            for claim in claims:
                now = time.monotonic()  # before reading, so that a freeze of this process is not the other's silence
                try:
                    beat = claim.read_text(errors="replace")  # opening it makes NFS fetch it anew
                except FileNotFoundError:
                    continue
                earlier_beat, since = first_seen.setdefault(claim, (beat, time.monotonic()))
                if self._is_dead(claim, beat):
                    claim.unlink(missing_ok=True)
                elif beat != earlier_beat:
                    if now > deadline:
                        return False
                    del first_seen[claim]
                elif now - since > _SILENCE_SECONDS:
                    claim.with_suffix(_DEPOSED).touch()
                    claim.unlink(missing_ok=True)  # and not renamed, which NFS may hide from its owner for a minute
            _pause()

    def _is_dead(self, claim: Path, beat: str) -> bool:
        # Earlier releases have one name for all claims, and say inside whose it is.
        owner = claim.stem.removeprefix(self._path.name).split(".")[1:] or beat.split()
        if len(owner) < 2 or machine.as_word(owner[0]) != machine.name():
            return False
        return self._lock is not None or machine.has_ended(owner[1])

    def _try_to_claim(self) -> bool:
        """Of two that do this at once, at least the later one sees the other's claim."""
        self._claim = Path(f"{self._path}.{machine.name()}.{os.getpid()}.{os.urandom(8).hex()}{_CLAIM}")
        self._claim.touch(exist_ok=False)
        if self._files(_CLAIM) == [self._claim]:
            return True
        self._claim.unlink(missing_ok=True)
        return False

    def _beat(self, claim: Path, released: threading.Event) -> None:
        for count in itertools.count(1):
            if released.wait(_BEAT_SECONDS):
                return
            with self._writing, contextlib.suppress(OSError), claim.open("r+") as file:
                file.write(str(count))

    def confirm(self) -> None:
        """If this returns, all that was done before the call was done before any takeover."""
        assert self._claim is not None
        try:
            os.close(os.open(self._claim, os.O_RDONLY))
        except FileNotFoundError:
            raise self.loss() from None

    def loss(self) -> TakenOverError:
        return TakenOverError(f"another swarmtune has taken over {self._path.parent}, so this one has stopped.")

    def new_draft(self) -> Path:
        """Write it, confirm, and then rename it. The next holder removes it, so the renaming cannot come late."""
        return Path(f"{self._path}.{os.urandom(8).hex()}{_DRAFT}")

    @contextlib.contextmanager
    def succession(self) -> Iterator[bool]:
        """A writer's first step. If it gives True, an earlier holder may be alive: fence it off inside the block."""
        files = self._files(_CLAIM, _DEPOSED, _DRAFT)
        self.confirm()
        for draft in (file for file in files if file.suffix == _DRAFT):
            draft.unlink(missing_ok=True)
        deposed = [file for file in files if file.suffix == _DEPOSED and file.with_suffix(_CLAIM) not in files]
        yield bool(deposed)
        for mark in deposed:
            mark.unlink(missing_ok=True)

    def release(self) -> bool:
        """False if it had been taken over."""
        self._released.set()
        was_held = True
        if self._claim is not None:
            with self._writing, contextlib.suppress(OSError):
                try:
                    self._claim.unlink()
                except FileNotFoundError:
                    was_held = not self._path.parent.exists()  # a folder that was removed has no successor
        lock, self._lock, self._claim = self._lock, None, None
        if lock is not None:
            with contextlib.suppress(OSError):
                machine.unlock(lock)
        return was_held
