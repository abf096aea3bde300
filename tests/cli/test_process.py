"""The program skips Python's usual ending, and nothing may be lost by that."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import atexit, xscatter.cli.main as cli

def main():
    atexit.register(print, "tidied")
    print("answered")
    {ending}

cli.main = main
raise SystemExit(cli.program())
"""


@pytest.mark.parametrize(
    ("ending", "status"), [("return 0", 0), ("return 130", 130), ("raise SystemExit(2)", 2), ("1 / 0", 1)]
)
def test_the_status_the_output_and_exit_handlers_survive(ending, status):
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-c", PROGRAM.format(ending=ending)]
    done = subprocess.run(command, env=buffered, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (status, "answered\ntidied\n")
