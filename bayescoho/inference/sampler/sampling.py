"""Sample a compiled design with nutpie."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.sampler.compiled import CompiledDesign
from bayescoho.lifecycle.curves import Floats
from bayescoho.runtime.progress import progress
from bayescoho.study.model import Sampler

_JITTER = 0.5
# nutpie's names for what it records, and ArviZ's.
_STATISTICS = {
    "logp": "lp",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    compiled: CompiledDesign, sampler: Sampler, seed: int, cores: int | None = None
) -> tuple[Floats, xr.Dataset]:
    """Return the kept positions by chain and draw, and the sampler's statistics.

    A kept draw is marked as diverging if any step since the last kept one diverged.
    """
    import nutpie

    steps = sampler.draws * sampler.thin
    with progress("Sampling", sampler.chains * (sampler.tune + steps)) as advance:
        running = nutpie.sample(
            _nutpie_model(compiled),
            draws=steps,
            tune=sampler.tune,
            chains=sampler.chains,
            cores=cores,
            seed=seed,
            target_accept=sampler.target_accept,
            progress_bar=False,
            return_raw_trace=True,
            # A blocking call would swallow Ctrl-C and return short chains as though finished.
            blocking=False,
            progress_callback=lambda chains: advance(sum(each.finished_draws for each in chains)),
        )
        try:
            draws, statistics = running.wait().get_arrow_trace()
        except KeyboardInterrupt:
            running.cancel()
            raise
        except RuntimeError as error:
            raise InputError(
                f"The sampler could not start ({str(error).splitlines()[0]}). Check the counts "
                "and the priors for extreme values."
            ) from None

    def by_chain(read: Callable[[Any], np.ndarray], batches: list[Any]) -> np.ndarray:
        return np.stack([read(batch)[sampler.thin - 1 :: sampler.thin] for batch in batches])

    def column(batch: Any, name: str) -> np.ndarray:
        import pyarrow

        values = pyarrow.array(batch.column(name))[sampler.tune :]
        if name == "position":
            return np.asarray(values.flatten().to_numpy().reshape(steps, -1))
        return np.asarray(values.to_numpy(zero_copy_only=False))

    recorded = {
        ours: by_chain(lambda batch, name=name: column(batch, name), statistics)  # type: ignore[misc]
        for name, ours in _STATISTICS.items()
    }
    diverging = np.stack([column(batch, "diverging") for batch in statistics])
    recorded["diverging"] = diverging.reshape(sampler.chains, -1, sampler.thin).any(axis=-1)
    positions = by_chain(lambda batch: column(batch, "position"), draws)
    return positions, xr.Dataset(
        {name: (("chain", "draw"), each) for name, each in recorded.items()}
    )


def _nutpie_model(compiled: CompiledDesign) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    size = compiled.size
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=compiled.code.density,
        compiled_expand_func=compiled.code.position,
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(
            -_JITTER, _JITTER, size
        ),
        shared_data={},
        shared_var_keys={},
        user_data=compiled.packed,
        n_expanded=size,
        shape_info=(["position"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"position": (size,)},
        _coords={},
    )
