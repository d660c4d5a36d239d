"""Sample a design's posterior with nutpie, until the draws suffice."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.groups import parameters
from bayescoho.inference.sampler.compiled import CompiledDesign, compile_design
from bayescoho.inference.sampler.convergence import Bar, diagnostic_table
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.simulate import Draws, on_natural_scales, with_fish, with_own_terms
from bayescoho.runtime.progress import progress
from bayescoho.study.sections.model import Sampler

# nutpie's names for what it records, and ArviZ's.
_STATISTICS = {
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_POLL_SECONDS = 0.02
# The steps for each kept draw at which chains are looked at, where the study leaves `thin` out.
_THINS = (1, 2, 3, 4, 6, 9)
# A small model is quick, so it starts from longer chains, and gets more precise risks for it.
_SMALL_MODEL, _SMALL_MODEL_THIN = 300, 3
# Most models bear coarse steps, which halve the work. They come first, and count as no attempt.
_COARSE, _USUAL = 0.8, 0.9
# Each new attempt divides the share of steps that are rejected by one of these.
_FINER = (3, 8)

Run = tuple[Floats, xr.Dataset]


class _DivergedError(Exception):
    """A chain has diverged, so its run need not be finished."""


def sample(
    compiled: CompiledDesign,
    sampler: Sampler,
    seed: int,
    thins: Sequence[int],
    cores: int | None = None,
    until_divergence: bool = False,
) -> Generator[Run, None, None]:
    """Yield the kept positions by draw, chain after chain, and the sampler's statistics.

    One run of the chains serves each of `thins` in turn: it waits while the caller looks, and goes
    on only if asked for more. A kept draw is marked as diverging if any step since the last diverged.
    With `until_divergence`, it raises `_DivergedError` as soon as its next draws are sure to hold a divergence.
    """
    import nutpie

    finished, diverged = [0] * sampler.chains, list[int]()

    def note(chains: list[Any]) -> None:
        finished[:] = [chain.finished_draws for chain in chains]
        diverged[:] = [step for chain in chains for step in chain.divergent_draws]

    running = nutpie.sample(
        compiled.model,
        draws=sampler.draws * thins[-1],
        tune=sampler.tune,
        chains=sampler.chains,
        # To be looked at on the way, the chains must all be under way.
        cores=sampler.chains if len(thins) > 1 else cores,
        seed=seed,
        target_accept=sampler.target_accept,
        progress_bar=False,
        progress_rate=int(1000 * _POLL_SECONDS),
        return_raw_trace=True,
        # A blocking call would swallow Ctrl-C and return short chains as though finished.
        blocking=False,
        progress_callback=note,
    )
    whole = None
    try:
        for thin in thins:
            steps = sampler.tune + sampler.draws * thin
            with progress("Sampling", sampler.chains * steps) as advance:
                while whole is None and (min(finished) < steps or thin == thins[-1]):
                    if until_divergence and any(
                        sampler.tune < step < steps - 1 for step in diverged
                    ):
                        raise _DivergedError
                    with suppress(TimeoutError):
                        whole = running.wait(timeout=_POLL_SECONDS).get_arrow_trace()
                    advance(sum(min(each, steps) for each in finished))
            if whole is not None:
                yield _kept(whole, compiled.free, sampler, thin)
            else:
                running.pause()
                yield _kept(running.inspect().get_arrow_trace(), compiled.free, sampler, thin)
                running.resume()
    except RuntimeError as error:
        if "initiali" not in str(error).lower():
            raise
        raise InputError(
            "The sampler found no place to start. Check the counts and the priors for extreme values."
        ) from None
    finally:
        if whole is None:
            running.cancel()


def _kept(trace: tuple[list[Any], list[Any]], free: list[str], sampler: Sampler, thin: int) -> Run:
    import pyarrow

    def column(batches: list[Any], name: str, first: int = thin - 1, every: int = thin) -> Any:
        steps = np.arange(first, sampler.draws * thin, every) + sampler.tune
        chains = [pyarrow.array(batch.column(name)).take(steps) for batch in batches]
        flat = [each.flatten() if hasattr(each, "flatten") else each for each in chains]
        return np.stack([each.to_numpy(zero_copy_only=False) for each in flat])

    draws, statistics = trace
    recorded = {ours: column(statistics, name) for name, ours in _STATISTICS.items()}
    # BFMI is of the change in energy from one step to the next, so thinning would flatter it.
    recorded["energy"] = column(statistics, "energy", first=sampler.draws * (thin - 1), every=1)
    diverging = column(statistics, "diverging", first=0, every=1)
    recorded["diverging"] = diverging.reshape(sampler.chains, -1, thin).any(axis=-1)
    size = sampler.chains * sampler.draws
    positions = np.hstack([column(draws, name).reshape(size, -1) for name in free])
    return positions, xr.Dataset(
        {name: (("chain", "draw"), each) for name, each in recorded.items()}
    )


class Sampled(NamedTuple):
    """Draws, with the sampler's record, each parameter's `r_hat` and `ess`, and the verdict."""

    draws: Draws
    statistics: xr.Dataset
    diagnosed: pd.DataFrame
    converged: bool
    attempts: int


class _Attempt(NamedTuple):
    """One run of the chains. The `number` of the try at coarse steps is 0."""

    number: int
    sampler: Sampler
    thins: list[int]


def sample_posterior(
    design: Design, sampler: Sampler, seed: int, bar: Bar, cores: int | None = None
) -> Sampled:
    """Sample a design. Chains that are merely short go on; chains that diverge start again, finer.

    Chains that do not mix start again, up to twice. With a number of `cores`, the chains take
    turns, so short ones cannot go on.
    """
    compiled = compile_design(design)
    attempts = list(_ever_finer(design, sampler, compiled.model.n_dim <= _SMALL_MODEL))
    if not bar.is_in_reach(sampler.chains * sampler.draws):
        attempts = [each for each in attempts if each.number == 1]
    last, trouble = attempts[-1].number, ""
    for attempt in attempts:
        is_last = attempt.number == last
        with progress(f"{trouble}, so sampling starts again") if trouble else nullcontext():
            try:
                found = _attempted(design, compiled, attempt, seed, bar, cores, is_last)
            except _DivergedError:
                trouble = "The sampler diverged"
                continue
        if found.converged or is_last:
            break
        trouble = bar.shortfall(found.diagnosed)
        if attempt.number:
            last = attempt.number + 1
    with progress("Working out the fish of each year"):
        draws = with_own_terms(design, found.draws, np.random.default_rng([seed, 1]))
        return found._replace(draws=with_fish(design, draws))


def _attempted(
    design: Design,
    compiled: CompiledDesign,
    attempt: _Attempt,
    seed: int,
    bar: Bar,
    cores: int | None,
    is_last: bool,
) -> Sampled:
    """Run the chains until they mix or show that they will not. Only the last attempt may diverge."""
    number, sampler, thins = attempt
    if cores is not None:
        thins = [thins[0] * (3 if number > 1 else 1)]
    impatient = not (is_last or bar.most_diverging)
    with closing(sample(compiled, sampler, seed, thins, cores, impatient)) as runs:
        for thin, (positions, statistics) in zip(thins, runs, strict=True):
            diverged = bool(statistics["diverging"].mean() > bar.most_diverging)
            if diverged and not is_last:
                raise _DivergedError
            draws = on_natural_scales(design, compiled.kept(positions))
            diagnosed = diagnostic_table(parameters(design, draws, sampler.chains))
            at_longest = diagnosed["ess"].min() * thins[-1] / thin
            if bar.is_mixed(diagnosed) or not bar.is_in_reach(at_longest):
                break
    converged = bar.is_mixed(diagnosed) and not diverged
    return Sampled(draws, statistics, diagnosed, converged, max(number, 1))


def _ever_finer(design: Design, sampler: Sampler, is_small: bool) -> Iterator[_Attempt]:
    def attempt(number: int, target: float, tune: int = sampler.tune) -> _Attempt:
        thins = list(_THINS)
        if sampler.thin is not None:
            thins = [sampler.thin * times for times in (1, 2, 3)]
        elif is_small:
            # With one age, coarse steps halve the work of a trajectory, and it goes half as far.
            times = 2 if target == _COARSE and not design.structure.by_return else 1
            thins = [times * thin for thin in thins if thin >= _SMALL_MODEL_THIN]
        settings = sampler.model_copy(update={"tune": tune, "target_accept": target})
        return _Attempt(number, settings, thins)

    if not (sampler.thin or sampler.target_accept):
        yield attempt(0, _COARSE)
    yield attempt(1, target := sampler.target_accept or _USUAL)
    for number, divisor in enumerate(_FINER, start=2):
        target = 1 - (1 - target) / divisor
        yield attempt(number, target, 2 * sampler.tune)
