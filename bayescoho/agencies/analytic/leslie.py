"""The Leslie matrix for female coho (Spencer 1999, equations 2 and 6)."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats

# Eight of the twelve months from fry to smolt fall in the first year of life.
_FRY_YEAR_SHARE = 8 / 12


@dataclass(frozen=True, eq=False)
class LeslieMatrix:
    """A projection matrix for females of ages 1, 2 and 3, and what follows from it.

    Attributes
    ----------
    matrix
        Next year's numbers at age are `matrix @ numbers`.
    replacement_rate
        Spawners per spawner, over one generation of three years.
    growth_rate
        The yearly multiplier, which is the cube root of `replacement_rate`.
    stable_ages
        The share of females at each age that the matrix leaves unchanged. The three brood lines
        never mix, so a population that starts elsewhere cycles and does not approach it.
    reproductive_values
        The worth of a female of each age to the future population, relative to age 1.
    elasticities
        The proportional change in `growth_rate` for a proportional change in each element.
    replacement_harvest_rate
        The harvest rate at which spawners just replace themselves; 0 if they fall short unfished.
    """

    matrix: Floats
    replacement_rate: float
    growth_rate: float
    stable_ages: Floats
    reproductive_values: Floats
    elasticities: Floats
    replacement_harvest_rate: float


def leslie_matrix(
    *,
    fecundity: float = 2500,
    egg_to_fry: float = 0.198,
    fry_to_smolt: float = 0.075,
    early_ocean: float = 0.063,
    late_ocean: float = 0.85,
    harvest_rate: float = 0.0,
) -> LeslieMatrix:
    """Return the density-independent Leslie matrix of a coho population that spawns at age 3.

    The defaults are those of Spencer (1999, Table 3), chosen there so that the population is level.

    Parameters
    ----------
    fecundity
        Eggs per female, half of which are female.
    egg_to_fry, fry_to_smolt
        The share that survives each stage in fresh water.
    early_ocean, late_ocean
        The share that survives at sea to age 2, and from then to age 3.
    harvest_rate
        The share of adults caught.
    """
    _check_above_zero("fecundity", fecundity, most=1e6)
    _check_above_zero("egg_to_fry", egg_to_fry)
    _check_above_zero("fry_to_smolt", fry_to_smolt)
    _check_above_zero("early_ocean", early_ocean)
    _check_above_zero("late_ocean", late_ocean)
    if not (_is_number(harvest_rate) and 0 <= harvest_rate < 1):
        raise InputError(f"harvest_rate is {harvest_rate!r}. Give a fraction from 0 to below 1.")

    daughters = fecundity / 2 * egg_to_fry * fry_to_smolt**_FRY_YEAR_SHARE
    to_age_2 = fry_to_smolt ** (1 - _FRY_YEAR_SHARE) * early_ocean
    to_age_3 = late_ocean * (1 - harvest_rate)
    matrix = np.array([[0, 0, daughters], [to_age_2, 0, 0], [0, to_age_3, 0]])
    replacement = daughters * to_age_2 * to_age_3
    if replacement == 0:
        raise InputError("The survivals multiply to zero. Give larger ones.")

    # All three eigenvalues have one modulus, so a solver's "largest" may be a complex one.
    growth = math.cbrt(replacement)
    ages = np.array([1, to_age_2 / growth, to_age_2 * to_age_3 / growth**2])
    values = np.array([1, growth / to_age_2, daughters / growth])
    return LeslieMatrix(
        matrix=matrix,
        replacement_rate=replacement,
        growth_rate=growth,
        stable_ages=ages / ages.sum(),
        reproductive_values=values,
        elasticities=matrix * np.outer(values, ages) / (growth * values @ ages),
        replacement_harvest_rate=max(0.0, 1 - (1 - harvest_rate) / replacement),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_above_zero(name: str, value: float, most: float = 1) -> None:
    if not (_is_number(value) and 0 < value <= most):
        raise InputError(f"{name} is {value!r}. Give a number above 0 and at most {most:,.0f}.")
