"""Joint risk: the chance that at least k populations of a group fall below their thresholds."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Batches, Counts, Flags, Integers
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.pva.risk.uncertainty import share_and_error
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.study.schema import Study


def groups_of(
    estimates: Mapping[str, xr.Dataset], study: Study, *, repeats: bool = False
) -> dict[str, list[str]]:
    """Return the populations of each group: all of them, then each region and each stratum.

    A population with no data stays out, unless none has any. A group that only repeats another, or
    one population, is kept if `repeats` are wanted.
    """
    fitted = [draws for name, draws in estimates.items() if name != "given"]
    draws = fitted[0] if fitted else estimates["given"]
    names = names_of(draws)
    groups = {EVERYONE: list(names)}
    for key in ("region", "stratum"):
        labels = names_of(draws, f"population_{key}") if f"population_{key}" in draws else ()
        in_data = dict(zip(names, labels, strict=False))
        found: dict[str, list[str]] = {}
        for name in names:
            if label := getattr(study.population(name), key) or in_data.get(name):
                found.setdefault(label, []).append(name)
        for label, members in found.items():
            new = len(members) > 1 and members not in groups.values()
            if new or (repeats and groups.get(label) != members):
                groups[f"{label} ({key})" if label in groups else label] = members
    return groups


def joint_risks(
    together: Counts, members: Flags, risk: Floats, batches: Batches, chain: Integers | None
) -> dict[str, Floats]:
    """Return joint risk, its error and the populations counted, by (rule, group, ...).

    A member counts wherever it has a `risk`, which is over (rule, population, horizon, threshold).
    """
    size = np.einsum("gp,rpht->rght", members.astype(float), ~np.isnan(risk))
    joint, error = share_and_error(at_least(together), batches, chain)
    impossible = np.arange(1, joint.shape[-1] + 1) > size[..., None]
    joint[impossible] = error[impossible] = size[size == 0] = np.nan
    return {"joint_risk": joint, "joint_mcse": error, "joint_size": size}


def at_least(exactly: Counts) -> Counts:
    """Turn the paths in which exactly k fell, from k = 0, into those with k or more, from k = 1."""
    return np.cumsum(exactly[..., :0:-1, :], axis=-2, dtype=np.uint32)[..., ::-1, :]
