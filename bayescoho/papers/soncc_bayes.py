"""The Bayesian Beverton-Holt fit of the Council's Table 3 (PFMC 2021), with its own priors.

    log R[p, y] = log f(S[p, y]) + z[y] + w[p, y],   z sums to zero

Log productivity and log capacity are each normal across populations, about a mean that is
normal(0, 100), with 100 as the variance. Every precision is gamma(0.001, 0.001). Those priors make
a funnel that the No-U-Turn sampler crosses only slowly, so this is a Gibbs sampler.

One bound is ours. A flat line fits every population tolerably, so without a limit on the SD among
populations the posterior of productivity runs off to infinity.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats

_MEAN_VARIANCE = 100
_GAMMA = 0.001
_WIDEST_SD = 30
_CHAINS, _WARM_UP, _STEPS = 64, 1000, 3000


def sample(broods: pd.DataFrame, seed: int) -> xr.Dataset:
    """Return draws of `productivity`, `capacity`, `sigma` and `sigma_shared`, by chain and draw."""
    table = broods.dropna(subset=["spawners", "recruits"]).pivot(index="population", columns="year")
    seen = np.array(table["recruits"].notna(), dtype=float)
    populations, span = len(table), table["recruits"].shape[1]
    spawners, recruits = (table[key].fillna(1).to_numpy(float) for key in ("spawners", "recruits"))
    generator = np.random.default_rng(seed)

    def residuals(logs: Floats) -> Floats:
        """Return log recruits less the curve, by chain, population and year."""
        productivity, capacity = np.exp(logs[..., None].clip(-300, 300))
        return np.asarray(seen * np.log(recruits * (1 / (productivity * spawners) + 1 / capacity)))

    def variance(squares: Floats, count: Floats | int) -> Floats:
        return (_GAMMA + squares / 2) / generator.gamma(_GAMMA + count / 2, size=squares.shape)

    def misfit(logs: Floats) -> Floats:
        return np.asarray(((residuals(logs) - seen * shared) ** 2).sum(axis=-1) / (2 * own))

    def jump(like: Floats) -> Floats:
        """Return steps of many sizes, since the posterior is both narrow and very wide."""
        return generator.normal(size=like.shape) * generator.lognormal(-0.7, 1, like.shape)

    # Log productivity and log capacity, by chain and population.
    logs = generator.normal([[[1.0]], [[6.0]]], 1, (2, _CHAINS, populations))
    shared, own = np.zeros((_CHAINS, 1, span)), np.ones((_CHAINS, populations))
    mean, shared_variance, kept = logs.mean(axis=-1, keepdims=True), np.ones((_CHAINS, 1)), []
    spread = np.ones_like(mean)
    for _ in range(_WARM_UP + _STEPS):
        drawn = variance(((logs - mean) ** 2).sum(axis=-1, keepdims=True), populations)
        spread = np.where(drawn < _WIDEST_SD**2, drawn, spread)
        precision = populations / spread + 1 / _MEAN_VARIANCE
        mean = generator.normal(
            logs.sum(axis=-1, keepdims=True) / spread / precision, precision**-0.5
        )

        # Metropolis steps: each population's curve alone, then all with their mean, then with their spread.
        tried = logs + jump(logs)
        cost = (
            misfit(tried)
            - misfit(logs)
            + (((tried - mean) ** 2 - (logs - mean) ** 2) / (2 * spread)).sum(axis=0)
        )
        logs = np.where(generator.exponential(size=cost.shape) > cost, tried, logs)
        shift = jump(mean) * [[[3.0]], [[0.1]]]
        cost = (misfit(logs + shift) - misfit(logs)).sum(axis=-1, keepdims=True)
        cost += (((mean + shift) ** 2 - mean**2) / (2 * _MEAN_VARIANCE)).sum(axis=0)
        shift *= generator.exponential(size=cost.shape) > cost
        logs, mean = logs + shift, mean + shift
        stretch = np.exp(jump(mean).clip(-2, 2) * [[[1.0]], [[0.05]]])
        tried, wider = mean + stretch * (logs - mean), spread * stretch**2
        cost = (misfit(tried) - misfit(logs)).sum(axis=-1, keepdims=True)
        cost += _GAMMA * (np.log(wider / spread) + 1 / wider - 1 / spread).sum(axis=0)
        taken = (generator.exponential(size=cost.shape) > cost) & (wider < _WIDEST_SD**2).all(
            axis=0
        )
        logs, spread = np.where(taken, tried, logs), np.where(taken, wider, spread)

        gaps = residuals(logs)
        doubt = 1 / ((seen / own[..., None]).sum(axis=1) + 1 / shared_variance)
        years = generator.normal(doubt * (gaps / own[..., None]).sum(axis=1), doubt**0.5)
        years -= doubt * years.sum(axis=1, keepdims=True) / doubt.sum(axis=1, keepdims=True)
        shared = years[:, None]
        shared_variance = variance((shared**2).sum(axis=-1), span - 1)
        own = variance(((gaps - seen * shared) ** 2).sum(axis=-1), seen.sum(axis=1))
        kept.append([*np.exp(logs), own**0.5, shared_variance**0.5 + 0 * own])

    draws = np.array(kept[_WARM_UP:]).transpose(1, 2, 0, 3)
    names, dims = (
        ("productivity", "capacity", "sigma", "sigma_shared"),
        ("chain", "draw", "population"),
    )
    return xr.Dataset(
        {name: (dims, own) for name, own in zip(names, draws, strict=True)},
        {"population": list(table.index)},
    )
