"""Running the commands, as a shell would."""

import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from qshower.cli import main

ROOT = Path(__file__).parents[2]


class Done(NamedTuple):
    status: int
    out: str
    err: str


class InProcess:
    def __init__(self, capfd):
        self.capfd = capfd

    def attempt(self, line, program=main):
        self.capfd.readouterr()
        try:
            status = program(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return Done(status, *self.capfd.readouterr())

    def __call__(self, line, program=main):
        done = self.attempt(line, program)
        assert done.status == 0, done.err
        return done

    def refusal(self, line, status=2, program=main):
        """The one message of a command that must fail, and leave no file behind."""
        before = set(Path().iterdir())
        done = self.attempt(line, program)
        errors = [line for line in done.err.splitlines() if "error:" in line]
        assert (done.status, len(errors)) == (status, 1), done.err
        assert done.err.endswith(errors[0] + "\n")
        assert set(Path().iterdir()) == before
        return errors[0]


def argv(line):
    return [sys.executable, "-m", "qshower", *shlex.split(line)]


def run(*words, **options):
    """Another program, which must succeed."""
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def start(line, **options):
    return subprocess.Popen(argv(line), **{"stderr": subprocess.PIPE, **options})


def wait_for(condition, process=None, seconds=180):
    """The limit only turns a hang into a failure."""
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, "the process ended first"
        assert time.monotonic() < end
        time.sleep(0.02)
    return found
