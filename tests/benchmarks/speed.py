"""Time every command and Python function: `python -m tests.benchmarks.speed [JOB ...]`. Unix only.

Each job is a new process, and they share a cache that starts empty. So the first fit of each kind of
model pays for compiling it, and a later job on the same data finds the fits of the earlier ones.
A job is named by the start of its label, as `"fit 6x30"` or `criteria`. Sizes are populations by
years of simulated counts. `--file` adds a fit of your own data, and `--release` installs the last
commit and an earlier release from the project's history, runs the jobs on both, and gives the ratios.
On a shared machine a time can double, so `--rounds` starts afresh, and gives each job's least so far.
"""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomlkit

from tests.inference.truth import Stock, counts

ROOT = Path(__file__).parents[2]
SIZES = ("6x30", "60x30")
NOT_CONVERGED = 3


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


class Side(NamedTuple):
    """A version of the package: its source, its Python, and the folder that its jobs run in."""

    code: Path
    python: str
    folder: Path


def simulated(size, seed, folder):
    populations, years = map(int, size.split("x"))
    random = np.random.default_rng(seed)
    stocks = {
        f"creek {index}": Stock(random.lognormal(1.5, 0.3), random.lognormal(7, 1), sigma=0.6)
        for index in range(populations)
    }
    table = counts(stocks, years, seed, sigma_shared=0.4)
    columns = ["population", "year", "spawners", "harvest_rate"]
    table[columns].to_csv(folder / f"{size}.csv", index=False)
    return str(folder / f"{size}.csv"), int(table["year"].max())


def with_poorer_ocean(code, folder):
    """Return the `soncc` study of some release, with a changed scenario."""
    study = tomlkit.loads((code / "models/soncc.toml").read_text())
    study["data"]["file"] = str(code / "models" / study["data"]["file"])
    study["projection"]["production_scalar"] = 0.8
    (folder / "poorer.toml").write_text(tomlkit.dumps(study))
    return str(folder / "poorer.toml")


def command(*arguments):
    return ["-m", "bayescoho", *arguments]


def function(call):
    return ["-c", f"import bayescoho; bayescoho.{call}"]


def jobs(code, folder, given):
    """Yield each job's label and its arguments to Python."""
    yield "assess soncc, the first time", command("assess", "soncc")
    yield "assess soncc, a changed scenario", command("assess", with_poorer_ocean(code, folder))
    yield "fit steelhead", command("fit", "steelhead")
    for name in ("oregon-coast", "lakes", "steelhead"):
        yield f"criteria {name}", command("criteria", name, name)
    for size in given.sizes:
        file, last = simulated(size, given.seed, folder)
        saved, origins = f"{size}/fit.nc", f"{last - 8},{last - 4}"
        yield f"read {size}", command("read", file)
        yield f"read_table() {size}", function(f"read_table({file!r})")
        yield f"fit {size}", command("fit", file, "--out", size)
        yield f"fit() {size}, another seed", function(f"fit({file!r}, seed=2)")
        yield f"project {size}", command("project", saved)
        yield f"project() {size}", function(f"project({saved!r})")
        yield f"simulate() {size}", function(f"simulate({saved!r}, rates=0.2, paths=4000)")
        yield f"assess {size}", command("assess", file, "--out", f"{size}-assessed")
        yield f"assess() {size}, other rates", function(f"assess({file!r}, rates=[0, 0.15])")
        since = "--since", f"{size}-assessed", "--through", str(last - 1)
        yield f"since {size}", command("assess", file, *since)
        yield f"compare {size}", command("compare", file)
        yield f"backtest {size}", command("backtest", file, "--origins", origins)
        yield f"criteria analytic {size}", command("criteria", "analytic", file)
    for file in given.file:
        yield f"fit {file.name}", command("fit", str(file.resolve()))


def cost_of(arguments, side):
    code, python, folder = side
    environment = os.environ | {
        "PYTHONPATH": str(ROOT) if code == ROOT else "",
        "BAYESCOHO_CACHE": str(folder / "cache"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }
    began, log = time.perf_counter(), folder / "log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [python, "-P", *arguments],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
        )
        _, status, used = os.wait4(process.pid, 0)
    if status := os.waitstatus_to_exitcode(status):
        why = "it did not converge" if status == NOT_CONVERGED else log.read_text()[-300:]
        print(f"With {code.name}, the next job ended in status {status}: {why}")
    return Cost(used.ru_utime + used.ru_stime, time.perf_counter() - began, used.ru_maxrss / 1e3)


def installed(code):
    """Return some code, and a Python that has it and nothing else, as a user would."""
    environment = code.with_name(f"{code.name}-environment")
    venv.create(environment, with_pip=True)
    python = str(environment / "bin/python")
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", code]
    subprocess.run(install, check=True, env=os.environ | {"PYTHONPATH": ""}, capture_output=True)
    return code, python


def unpacked(release, folder):
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "--output", archive, release], cwd=ROOT, check=True)
    with tarfile.open(archive) as opened:
        opened.extractall(folder / release, filter="data")
    return folder / release


def timed(sides, given):
    """Yield each chosen job's label, and its cost on each side."""
    for alike in zip(*(jobs(side.code, side.folder, given) for side in sides), strict=True):
        if (label := alike[0][0]).startswith(tuple(given.jobs)):
            yield label, [cost_of(job[1], side) for job, side in zip(alike, sides, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[""])
    parser.add_argument("--sizes", nargs="*", default=SIZES)
    parser.add_argument("--file", nargs="*", default=[], type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--release")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        versions, least = [(ROOT, sys.executable)], {}
        if given.release:
            versions = [installed(unpacked(each, Path(name))) for each in ("HEAD", given.release)]
        for _ in range(given.rounds):
            print(f"{'':40}{'CPU s':>8}{'wall s':>8}{'peak MB':>9}")
            sides = [Side(*each, Path(tempfile.mkdtemp(dir=name))) for each in versions]
            for label, costs in timed(sides, given):
                now, *then = least[label] = list(map(min, costs, least.get(label, costs)))
                shares = [
                    f"  {now.cpu / old.cpu:.2f} of the release's {old.cpu:.0f} s" for old in then
                ]
                row = f"{label:40}{now.cpu:8.1f}{now.wall:8.1f}{now.megabytes:9.0f}"
                print(row, *shares, flush=True)


if __name__ == "__main__":
    main()
