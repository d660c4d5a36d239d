"""The cost of a fit from 6 to 60 populations: `python -m tests.benchmarks.scaling`. Unix only."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from bayescoho.inference.fitting import design_for, fit_model, sampler_for
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.inference.sampler.sampling import sample
from tests.inference.truth import Stock, counts, inputs_of


def measure(populations):
    """Return microseconds per gradient, and the peak megabytes of a whole fit."""
    stocks = {f"creek {index}": Stock() for index in range(populations)}
    # A new seed, so that the fit is never in the cache.
    inputs = inputs_of(counts(stocks, 25, sigma_shared=0.4), seed=time.time_ns())
    fit_model(inputs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    sampler = sampler_for(inputs.study.model).model_copy(
        update={"chains": 2, "tune": 200, "draws": 2000, "thin": 1}
    )
    compiled, start = compile_design(design_for(inputs)), time.process_time()
    steps = next(sample(compiled, sampler, 1, [1]))[1]["n_steps"].mean().item() * 2 * 2200
    return 1e6 * (time.process_time() - start) / steps, peak


def in_new_process(populations):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, populations).result()


if __name__ == "__main__":
    compile_design(design_for(inputs_of(counts({"a": Stock(), "b": Stock()}, 25))))
    few, many = in_new_process(6), in_new_process(60)
    for name, before, after in zip(
        ("microseconds per gradient", "peak MB"), few, many, strict=True
    ):
        print(
            f"{name}: {before:.0f} for 6 populations, {after:.0f} for 60; ratio {after / before:.1f}"
        )
