"""The `[[sensitivity]]` sections: run the study again with one setting changed."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from bayescoho.study.base import Section

MAX_VALUES = 50

# One step of a dotted key. Spaces need no quotes; a name with a dot in it does.
_STEP = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'\s](?:[^.]*[^.\s])?))\s*(?:\.(?!$)|$)"""
_WITHOUT_EFFECT = (
    *("format", "title", "notes", "advice", "sensitivity"),
    *("oregon_coast", "lakes", "steelhead", "analytic", "compare", "calibrate", "backtest"),
)


def _steps(setting: str) -> tuple[str, ...]:
    steps: list[str] = []
    rest = setting
    while rest or not steps:
        if not (step := re.match(_STEP, rest)):
            raise ValueError(
                f'"{setting}" is not a key. Join its parts with dots, as in '
                '"projection.implementation_cv"'
            )
        steps.append("".join(step.groups("")))
        rest = rest[step.end() :]
    return tuple(steps)


def _check_setting(setting: str) -> str:
    if _steps(setting)[0] in _WITHOUT_EFFECT:
        raise ValueError(
            f'"{setting}" changes no projected risk. Name a key of [projection], [populations], '
            "[rules], [covariates], [model] or [data]"
        )
    return setting


class Sensitivity(Section):
    """One setting, and the values to try in turn. All else stays as in the study."""

    setting: Annotated[str, Field(max_length=1000), AfterValidator(_check_setting)]
    """A dotted key, such as `projection.implementation_cv` or `populations.Scott.strays.phos`."""
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_VALUES)]
    """The values to try, each as that key takes it."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The parts of the dotted key."""
        return _steps(self.setting)
