"""Sampling beside JAGS on the `soncc` model: `python tests/benchmarks/sampling.py`.

It runs the study as it is, and then its counts as though the fish came back at three ages.
It needs `jags` on the PATH, and a Unix for the CPU time of child processes.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz_stats.base  # noqa: F401
import numpy as np
import nutpie  # noqa: F401

from bayescoho.inference.fitting import design_for
from bayescoho.inference.groups import parameters
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.inference.sampler.convergence import STRICT, diagnostics
from bayescoho.inference.sampler.sampling import sample_posterior
from bayescoho.model.coordinates import flat_arrays
from bayescoho.model.grid import VAGUE_SD
from bayescoho.workflows.sources import load_inputs

SEEDS = (1, 2, 3)
CHAINS, BURN_IN, ITERATIONS, TARGET_ESS = 4, 2000, 20_000, 1000
PARAMETERS = (
    "productivity",
    "capacity",
    "sigma",
    "mean_capacity",
    "capacity_spread",
    "sigma_shared",
)

AGES = {3: 0.3, 4: 0.5, 5: 0.2}

PRIORS = """
  mean_capacity ~ dnorm(log(1000), pow(2.5, -2))
  capacity_spread ~ dnorm(log(1.5), pow(0.4, -2))
  sigma_shared ~ dnorm(log(0.4), pow(0.7, -2))
  for (p in 1:6) {
    productivity[p] ~ dnorm(log(3), pow(1.25, -2))
    capacity[p] ~ dnorm(mean_capacity, exp(-2 * capacity_spread))
    sigma[p] ~ dnorm(log(0.7), pow(0.5, -2))
    precision[p] <- exp(-2 * sigma[p])
  }
  for (t in 1:max(year)) { effect[t] ~ dnorm(0, exp(-2 * sigma_shared)) }
"""
ONE_AGE = """
  for (i in 1:length(first)) { state[first[i]] ~ dnorm(first_count[i], pow(0.15, -2)) }
  for (b in 1:length(own)) {
    state[own[b]] ~ dnorm(
      min(productivity[population[b]] + state[parent[b]] + offset[b], capacity[population[b]])
        + effect[year[b]],
      precision[population[b]])
    count[b] ~ dnorm(state[own[b]], pow(0.15, -2))
  }
"""
SEVERAL_AGES = """
  for (i in 1:length(first)) { state[first[i]] ~ dnorm(first_count[i], pow(first_sd[i], -2)) }
  for (i in 1:states) { total[i] <- state[i] }
  for (t in 1:length(young)) {
    total[states + t] <- log(share[1] * exp(state[young[t]]) + share[2] * exp(state[middle[t]])
      + share[3] * exp(state[old[t]]))
  }
  for (b in 1:length(own)) {
    state[own[b]] ~ dnorm(
      min(productivity[population[b]] + total[parent[b]] + offset[b], capacity[population[b]])
        + effect[year[b]],
      precision[population[b]])
  }
  for (c in 1:length(count)) { count[c] ~ dnorm(total[counted[c]], pow(0.15, -2)) }
"""


def cpu_seconds():
    return sum(
        sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )


def dump(values):
    return "".join(
        f"`{name}` <- c({', '.join(map(str, np.ravel(each)))})\n" for name, each in values.items()
    )


def arrays_of(design):
    return design.arrays | {name: own.to_numpy() for name, own in flat_arrays(design).items()}


def jags_model(design):
    """Return the model's text, and its data."""
    assert not design.structure.censored, "The JAGS models have no zeros."
    data = arrays_of(design)
    first = np.setdiff1d(np.arange(len(data["state_centre"])), data["brood_state"])
    given = {
        "own": data["brood_state"] + 1, "offset": data["brood_offset"],
        "population": data["brood_population"] + 1, "year": data["brood_step"] + 1,
        "first": first + 1, "first_count": data["state_centre"][first],
    }  # fmt: skip
    if not design.structure.several_ages:
        given["parent"] = data["brood_source"] + 1
        given["count"] = data["state_centre"][data["brood_state"]]
        return f"model {{{PRIORS}{ONE_AGE}}}", given
    given |= dict(
        zip(("young", "middle", "old"), data["run_states"].reshape(-1, 3).T + 1, strict=True)
    )
    # A state that is counted directly has a flat prior, which 100 stands for.
    given |= {
        "first_sd": np.where(data["state_vague"][first], VAGUE_SD, 100),
        "share": list(AGES.values()), "states": len(data["state_centre"]), "parent": data["brood_source"] + 1,
        "counted": data["count_source"] + 1, "count": data["count_value"],
    }  # fmt: skip
    return f"model {{{PRIORS}{SEVERAL_AGES}}}", given


def run_jags(design, seed, iterations):
    """Return the log parameters by name, from chains run side by side, and the CPU and wall time."""
    data, (model, given) = arrays_of(design), jags_model(design)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(model)
        (folder / "data").write_text(dump(given))
        for chain in range(CHAINS):
            start = {
                "state": data["state_centre"],
                "capacity": data["typical_log_recruits"],
                ".RNG.seed": 10 * seed + chain,
            }
            (folder / f"start{chain}").write_text(
                dump(start) + '`.RNG.name` <- "base::Mersenne-Twister"\n'
            )
            script = [
                'model in "model"',
                'data in "data"',
                "compile",
                f"parameters in start{chain}",
                "initialize",
                f"update {BURN_IN}",
            ]
            script += [
                *(f"monitor {each}" for each in PARAMETERS),
                f"update {iterations}",
                f"coda *, stem(out{chain})",
            ]
            (folder / f"script{chain}").write_text("\n".join(script) + "\n")
        cpu, wall = cpu_seconds(), time.perf_counter()
        chains = [
            subprocess.Popen(["jags", f"script{chain}"], cwd=folder, stdout=subprocess.DEVNULL)
            for chain in range(CHAINS)
        ]
        assert not any(chain.wait() for chain in chains)
        cpu, wall = cpu_seconds() - cpu, time.perf_counter() - wall
        names = [line.split()[0] for line in (folder / "out0index.txt").read_text().splitlines()]
        draws = np.stack(
            [
                np.loadtxt(folder / f"out{chain}chain1.txt")[:, 1].reshape(len(names), -1)
                for chain in range(CHAINS)
            ],
            axis=1,
        )
    return dict(zip(names, draws, strict=True)), cpu, wall


def run_ours(design, sampler, seed):
    """Return the log parameters by name, and the CPU time of all that a fit does to get them."""
    cpu = cpu_seconds()
    sampled = sample_posterior(design, sampler, seed, STRICT)
    cpu, draws = cpu_seconds() - cpu, {}
    assert sampled.converged
    posterior = parameters(design, sampled.draws, sampler.chains)
    for name in PARAMETERS:
        values = np.log(posterior[name].to_numpy()).reshape(sampler.chains, sampler.draws, -1)
        for index in range(values.shape[-1]):
            draws[f"{name}[{index + 1}]" if values.shape[-1] > 1 else name] = values[..., index]
    return draws, cpu


def least_ess(draws):
    return min(diagnostics(values)[1] for values in draws.values())


def command_seconds(seed):
    """Return the wall time of `bayescoho fit soncc` with the model compiled and no saved fit."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "bayescoho",
            "fit",
            "soncc",
            "--seed",
            str(seed),
            "--out",
            folder,
        ]
        wall = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - wall


def side_by_side(inputs):
    """Print each sampler's speed and how well they agree. Return the design, and both sets of runs."""
    design, sampler = design_for(inputs), inputs.study.model.sampler
    compile_design(design)
    ours = [run_ours(design, sampler, seed) for seed in SEEDS]
    theirs = [run_jags(design, seed, ITERATIONS) for seed in SEEDS]
    rates = [[least_ess(run[0]) / run[1] for run in runs] for runs in (ours, theirs)]
    for name, each in zip(("bayescoho", "JAGS"), rates, strict=True):
        print(
            f"{name}: least ESS per CPU second {np.median(each):.0f} ({min(each):.0f}-{max(each):.0f})"
        )
    print(f"ratio: {np.median(rates[0]) / np.median(rates[1]):.2f}")

    pooled = [
        {name: np.concatenate([run[0][name] for run in runs]) for name in ours[0][0]}
        for runs in (ours, theirs)
    ]
    gaps = [
        abs(draws.mean() - pooled[1][name].mean()) / draws.std()
        for name, draws in pooled[0].items()
    ]
    ratios = [draws.std() / pooled[1][name].std() for name, draws in pooled[0].items()]
    print(
        f"{len(gaps)} parameters: means within {max(gaps):.3f} SD, SD ratios {min(ratios):.2f}-{max(ratios):.2f}"
    )
    return design, ours, theirs


def main():
    print("One age")
    design, ours, theirs = side_by_side(inputs := load_inputs("soncc"))
    needed = round(ITERATIONS * TARGET_ESS / np.median([least_ess(run[0]) for run in theirs]))
    jags = np.median([run_jags(design, seed, needed)[2] for seed in SEEDS])
    command = np.median([command_seconds(int.from_bytes(os.urandom(3))) for _ in SEEDS])
    print(
        f"wall time: JAGS to an ESS of {TARGET_ESS} {jags:.1f} s; bayescoho fit soncc {command:.1f} s, ",
        end="",
    )
    print(
        f"for an ESS of {np.median([least_ess(run[0]) for run in ours]):.0f}; ratio {command / jags:.2f}"
    )
    print("Three ages")
    counts = inputs.table.query("spawners > 0 and phos < 1")[
        ["population", "year", "spawners", "phos"]
    ]
    side_by_side(load_inputs("soncc", counts, ages=AGES, settings={"model.observation_sd": 0.15}))


if __name__ == "__main__":
    main()
