"""Run the command line as a user does, in this process or in a fresh one."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from bayescoho.cli import main

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"


class Result(NamedTuple):
    status: int
    output: str
    errors: str


def run(*arguments):
    output, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        redirect_stdout(output),
        redirect_stderr(errors),
        patch("sys.argv", ["bayescoho", *map(str, arguments)]),
    ):
        try:
            main()
        except SystemExit as exit:
            status = exit.code
    return Result(status, output.buffer.getvalue().decode(), errors.buffer.getvalue().decode())


def imports_of(*arguments):
    """Return the exit status of a fresh process, and the top-level modules that it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "bayescoho", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)}
    )
    lines = (line for line in done.stderr.splitlines() if line.startswith("import time:"))
    return done.returncode, {line.split("|")[-1].strip().split(".")[0] for line in lines}
