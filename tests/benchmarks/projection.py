"""Time the projection beside plain NumPy, and measure how it scales.

Run ``python tests/benchmarks/projection.py`` on an idle machine with two cores or more. Each
figure is the best of several runs, and all come from the public functions, set-up included.
"""

import os
import subprocess
import sys
import time

import numpy as np

from bayescoho.lifecycle.noise import log_sd
from bayescoho.pva.engine.randomness import RandomNumbers
from bayescoho.pva.projection import project_estimates, project_risk
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.year import median_mortality
from bayescoho.study.schema import validate

RATES = (0.0, 0.07, 0.13, 0.26, 0.4, 0.5)
PATHS = 200_000
PRODUCTIVITY, CAPACITY, SIGMA, CRITICAL = 3.08, 713.0, 0.787, 250.0
COUNCIL = {
    "implementation_error": "normal",
    "ages": {2: 0.05, 3: 0.95},
    "failure_threshold": 50,
    "depensation_threshold": 50,
    "recruit_cap": 3,
}


def scott(options, paths=PATHS, years=100, populations=1):
    given = {"productivity": PRODUCTIVITY, "capacity": CAPACITY, "sigma": SIGMA}
    settings = {
        "projection": {"rates": RATES, "paths": paths, "horizons": [20, years], **options},
        "populations": {
            f"Scott {i}": {"given": given, "critical_threshold": CRITICAL}
            for i in range(populations)
        },
    }
    study = validate(settings, "benchmark")
    return {"given": given_draws(study)}, study


def numpy_risk(council, paths=PATHS, block=2048):
    """Return risk by (rate, horizon, threshold) in double precision.

    It shares one set of normals among the rates, and keeps each block small enough for the cache.
    """
    rng, rates = np.random.default_rng(1), np.array(RATES)[:, None]
    failures = np.zeros((len(RATES), 2, 2))

    mortality = median_mortality(rates, 0.3)

    def escaping(normals):
        if council:
            return 1 - np.clip(rates * (1 + 0.3 * normals), 0, 1)
        return np.exp(-mortality * np.exp(log_sd(0.3) * normals))

    def reproduce(spawners):
        survival = np.exp(SIGMA * rng.standard_normal(spawners.shape[1]))
        recruits = np.minimum(PRODUCTIVITY * spawners, CAPACITY) * survival
        if council:
            recruits *= 1 - np.exp(np.log(0.05) / 50 * spawners)
            np.minimum(recruits, 3 * CAPACITY, out=recruits)
            recruits *= spawners >= 50
        return recruits

    for first in range(0, paths, block):
        size = min(block, paths - first)
        spawners = [np.tile(CAPACITY * (1 - rates), size)] * 3
        recruits = [reproduce(each) for each in spawners]
        lowest = np.full((len(RATES), size), np.inf)
        for year in range(1, 101):
            run = 0.05 * recruits[-2] + 0.95 * recruits[-3] if council else recruits[-3]
            spawners = [*spawners[1:], run * escaping(rng.standard_normal(size))]
            recruits = [*recruits[1:], reproduce(spawners[-1])]
            np.minimum(lowest, spawners[0] + spawners[1] + spawners[2], out=lowest)
            if year in (20, 100):
                for t, level in enumerate((CRITICAL, 50)):
                    failures[:, int(year == 100), t] += (lowest < 3 * level).sum(axis=1)
    return failures / paths


def numpy_noise():
    rng = np.random.default_rng(1)
    for _ in range(PATHS // 2000 * 2):
        rng.standard_normal((100, 2000))


def kernel_noise():
    for first in range(0, PATHS, 2000):
        random = RandomNumbers(1, np.arange(first, first + 2000, dtype=np.uint32), 0, 100)
        random.normals("residual", ["Scott"])
        random.normals("harvest", ["Scott"])


def seconds(work, *arguments, threads=1, repeats=5):
    """Return the best time: CPU time on one thread, which other jobs disturb less, else wall time."""
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    clock, times = time.process_time if threads == 1 else time.perf_counter, []
    for _ in range(repeats):
        start = clock()
        work(*arguments)
        times.append(clock() - start)
    return min(times)


def peak_megabytes(paths):
    run = [sys.executable, __file__, "--memory", str(paths)]
    return float(subprocess.run(run, capture_output=True, check=True, text=True).stdout)


def report_memory(paths):
    import resource  # not on Windows

    project_estimates(*scott(COUNCIL, paths))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak / (1e6 if sys.platform == "darwin" else 1e3))


def main():
    # Memory comes first, and a child compiles the kernel: a child starts with its parent's peak.
    print(f"peak memory, with any compiling: {peak_megabytes(100):.0f} MB")
    for paths in (10_000, 1_000_000, 4_000_000):
        print(f"peak memory, {paths:,} paths: {peak_megabytes(paths):.0f} MB")

    def show(label, taken, baseline):
        each = taken / (PATHS * 100 * len(RATES)) * 1e9
        print(f"  {label:<42}{each:6.2f} ns {baseline / taken:6.1f} x")

    for title, options in (("The Council's options", COUNCIL), ("Default options", {})):
        case = scott(options)
        gap = np.abs(project_risk(*case)["risk"].values[0, 0] - numpy_risk(options)).max()
        assert gap < 0.01, "the baseline must do the same work"
        print(f"{title}, per population, year and rule (risks agree to {gap:.4f}):")
        baseline, one = seconds(numpy_risk, options, repeats=3), seconds(project_risk, *case)
        two = seconds(project_risk, *case, threads=2)
        show("NumPy", baseline, baseline)
        show("kernel, one thread", one, baseline)
        show(f"kernel, two threads ({one / two:.2f} x one)", two, baseline)
        show(
            "kernel, one thread, with every other output",
            seconds(project_estimates, *case),
            baseline,
        )
    print("The noise alone:")
    baseline = seconds(numpy_noise)
    show("NumPy", baseline, baseline)
    show("kernel", seconds(kernel_noise), baseline)

    print("Time for four times the size:")
    base = seconds(project_risk, *scott(COUNCIL))
    for key, size in (("paths", 4 * PATHS), ("years", 400), ("populations", 4)):
        larger = seconds(project_risk, *scott(COUNCIL, **{key: size}), repeats=3)
        print(f"  {key:<42}{larger / base:6.2f} x")


if __name__ == "__main__":
    report_memory(int(sys.argv[2])) if "--memory" in sys.argv else main()
