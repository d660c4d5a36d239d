"""What every section of the study file shares: strictness and the kinds of value."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict

MIN_AGE = 1
MAX_AGE = 9
DEFAULT_AGES = {3: 1.0}


class Settings(BaseModel):
    """A table of the study file. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _check_ages(shares: dict[int, float]) -> dict[int, float]:
    if outside := [age for age in shares if not MIN_AGE <= age <= MAX_AGE]:
        raise ValueError(f"age {outside[0]} is impossible. Use ages {MIN_AGE} to {MAX_AGE}")
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise ValueError(f"the shares sum to {sum(shares.values()):g}. Make them sum to 1")
    return {age: share for age, share in sorted(shares.items()) if share > 0}


# Strict, so that `true` or "5" is never taken for a number.
Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Correlation = Annotated[Number, Field(gt=-1, lt=1)]
Count = Annotated[Whole, Field(ge=1)]
Ages = Annotated[dict[int, Fraction], AfterValidator(_check_ages)]
