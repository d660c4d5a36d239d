"""Time commands against an earlier release: `python tests/benchmarks/release.py [CASE ...]`.

The release comes from the project's own history, and runs on the libraries that are installed.
Both sides get the same study of format 1, so the same model settings. "Defaults" is that study in
format 2. A case is `soncc`, `scenario`, `steelhead` or the path of a data file or study to fit.
Unix only.
"""

import argparse
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import tomlkit

ROOT = Path(__file__).parents[2]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def unpacked(release, folder):
    """Return the folder of an earlier release, taken from the project's history."""
    archive = ["git", "archive", "--output", folder / "release.tar", release]
    subprocess.run(archive, cwd=ROOT, check=True)
    with tarfile.open(folder / "release.tar") as opened:
        opened.extractall(folder / release, filter="data")
    return folder / release


def environment(code, cache):
    return os.environ | {
        "PYTHONPATH": str(code),
        "BAYESCOHO_CACHE": str(cache),
        "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}",
    }


def run(code, cache, *arguments):
    """Return the cost of one command. It may end with status 3, for a fit that did not converge."""
    out = cache.with_name(f"{cache.name}-results")
    command = [sys.executable, "-P", "-m", "bayescoho", *map(str, arguments), "--out", str(out)]
    cpu, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    done = subprocess.run(command, env=environment(code, cache), capture_output=True, text=True)
    if done.returncode:
        print(f"status {done.returncode} from {code.name}: {done.stderr[-300:]}")
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu
    return Cost(time.perf_counter() - wall, cpu, (out / "fit.nc").stat().st_size / 1e6)


def study_of(case, release):
    """Return the case as a study of the earlier release, with the full paths of its data."""
    path = Path(case).resolve()
    if case in ("soncc", "scenario", "steelhead"):
        path = release / "models" / f"{case.replace('scenario', 'soncc')}.toml"
    if path.suffix != ".toml":
        return {"data": {"file": str(path)}}
    study = tomlkit.loads(path.read_text()).unwrap()
    files = study["data"]["file"]
    full = [str(path.parent / each) for each in ([files] if isinstance(files, str) else files)]
    study["data"]["file"] = full[0] if isinstance(files, str) else full
    return study


def cost_of(case, code, study, cache):
    file = cache.with_suffix(".toml")
    if case == "scenario":
        file.write_text(tomlkit.dumps(study))
        run(code, cache, "assess", file)
        study = study | {"projection": study["projection"] | {"production_scalar": 0.8}}
    file.write_text(tomlkit.dumps(study))
    return run(code, cache, "fit" if Path(case).suffix else "assess", file)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["soncc", "scenario", "steelhead"])
    parser.add_argument("--release", default="fa07e8a")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = unpacked(given.release, folder)
        sides = {"release": (release, 1), "now": (ROOT, 1), "defaults": (ROOT, 2)}
        for case in given.cases:
            study, costs = study_of(case, release), {}
            for side, (code, version) in sides.items():
                # A changed scenario follows on from `soncc`. All else starts with nothing compiled.
                cache = folder / f"{side}-{Path(case).stem.replace('scenario', 'soncc')}"
                cost = costs[side] = cost_of(case, code, study | {"format": version}, cache)
                shares = (now / then for now, then in zip(cost, costs["release"], strict=True))
                print(
                    Path(case).name,
                    side,
                    "{:.0f} s wall, {:.0f} s CPU, fit.nc {:.0f} MB;".format(*cost),
                    "ratios {:.2f}, {:.2f}, {:.2f}".format(*shares),
                    flush=True,
                )


if __name__ == "__main__":
    main()
