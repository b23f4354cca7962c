import functools
import json
import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import SWARMTUNE

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


class CommandLine:
    """Runs swarmtune as a user would, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def run(self, *arguments, **options):
        argv = [*SWARMTUNE, *map(str, arguments)]
        done = subprocess.run(argv, cwd=self.folder, capture_output=True, text=True, timeout=300, **options)
        assert "Traceback" not in done.stderr or "stderr:" in done.stderr, done.stderr
        return done

    def __call__(self, *arguments, **options):
        done = self.run(*arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def json(self, command, *arguments, **options):
        return json.loads(self(command, "--json", *arguments, **options))

    def error(self, *arguments, **options):
        done = self.run(*arguments, **options)
        assert done.returncode in (1, 2)
        assert done.stdout == ""
        return done.stderr

    def start(self, *arguments):
        argv = [*SWARMTUNE, *map(str, arguments)]
        # A test run in the background ignores Ctrl-C, and its children would inherit that.
        heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        return subprocess.Popen(
            argv, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
        )


@pytest.fixture
def cli(tmp_path):
    return CommandLine(tmp_path)
