"""The `[scenarios.NAME]` and `[[sensitivity]]` sections: the study again, with settings changed."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from bayescoho.study.base import Section

BASE = "base"
"""The scenario that is the study's own settings."""
MAX_VALUES = 50
MAX_SCENARIOS = 50

# One step of a dotted key. Spaces need no quotes; a name with a dot in it does.
_STEP = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'\s](?:[^.]*[^.\s])?))\s*(?:\.(?!$)|$)"""
_WITHOUT_EFFECT = (
    *("format", "title", "notes", "advice", "scenarios", "sensitivity"),
    *("oregon_coast", "lakes", "steelhead", "analytic", "compare", "calibrate", "backtest"),
)


def steps_of(setting: str) -> tuple[str, ...]:
    """Return the parts of a dotted key."""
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
    if steps_of(setting)[0] in _WITHOUT_EFFECT:
        raise ValueError(
            f'"{setting}" changes no projected risk. Name a key of [projection], [populations], '
            "[rules], [covariates], [model] or [data]"
        )
    return setting


def _check_names(scenarios: dict[str, Any]) -> dict[str, Any]:
    if BASE in (name.strip().lower() for name in scenarios):
        raise ValueError(f'"{BASE}" stands for the study\'s own settings. Rename that scenario')
    if not all(map(str.strip, scenarios)):
        raise ValueError("a scenario has no name. Give it one")
    if len(scenarios) > MAX_SCENARIOS:
        raise ValueError(f"there are {len(scenarios)} scenarios. Give at most {MAX_SCENARIOS}")
    return scenarios


Setting = Annotated[str, Field(max_length=1000), AfterValidator(_check_setting)]
Scenarios = Annotated[dict[str, dict[Setting, Any]], AfterValidator(_check_names)]


class Sensitivity(Section):
    """One setting, and the values to try in turn. All else stays as in the study."""

    setting: Setting
    """A dotted key, such as `projection.implementation_cv` or `populations.Scott.strays.phos`."""
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_VALUES)]
    """The values to try, each as that key takes it."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The parts of the dotted key."""
        return steps_of(self.setting)
