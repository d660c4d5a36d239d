"""Write study.md from the study file's schema: `python docs/study_page.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from bayescoho.study.schema import Study, alternatives
from bayescoho.study.sections.model import CapacityPrior, LogNormal

INTRODUCTION = """\
# The study file

One TOML file holds all that a result depends on. `bayescoho init` writes one to start from, and
every run writes its study back with the defaults filled in. Paths are relative to the study. An
unknown key is an error.

```toml title="scott.toml"
format = 3
seed = 1

[model]
ages = { 2 = 0.05, 3 = 0.95 }

[projection]
horizons = [20, 100]
rates = [0.0, 0.07, 0.13]
failure_threshold = 50
depensation_threshold = 50
recruit_cap = 3

[populations.Scott]
critical_threshold = 250
given = { curve = "hockey-stick", productivity = 3.08, capacity = 713, sigma = 0.787 }

[rules.sliding]
kind = "ramp"
rates = [0.0, 0.15, 0.15, 0.25]
runs = { Scott = [0, 233, 665, 2834] }
```

```bash
bayescoho assess scott.toml
```

The tables below are generated from the schema by `python docs/study_page.py`.
"""


def page() -> str:
    """Return the whole page."""
    return "\n".join([INTRODUCTION, *_sections(Study, ())])


def _sections(section: type[BaseModel], keys: tuple[str, ...]) -> Iterator[str]:
    kind = section.model_fields.get("kind")
    heading = f"`[{'.'.join(keys)}]`" if keys else "Top level"
    if keys and get_origin(Study.model_fields[keys[0]].annotation) is tuple:
        heading = f"`[[{'.'.join(keys)}]]`"
    heading += f" of kind {_choices(kind)}" if kind else ""
    yield f"## {heading}\n\n{section.__doc__}\n\n| key | default | meaning |\n|---|---|---|"
    inner = []
    for key, field in section.model_fields.items():
        # A compared model takes the keys of [model] and [covariates], which are listed once.
        if keys[:1] != ("compare",):
            inner += _nested(field.annotation, (*keys, key))
        if field.description:
            choices = (
                f" One of {_choices(field)}." if key != "kind" and ", " in _choices(field) else ""
            )
            yield f"| `{key}` | {_default(field)} | {' '.join(field.description.split())}{choices} |"
    yield ""
    for nested_section, nested_keys in inner:
        yield from _sections(nested_section, nested_keys)


def _nested(annotation: Any, keys: tuple[str, ...]) -> Iterator[tuple[Any, tuple[str, ...]]]:
    for kind in alternatives(annotation):
        if get_origin(kind) is dict:
            yield from _nested(get_args(kind)[1], (*keys, "NAME"))
        elif get_origin(kind) is tuple:
            yield from _nested(get_args(kind)[0], keys)
        elif (
            isinstance(kind, type)
            and issubclass(kind, BaseModel)
            and kind not in (LogNormal, CapacityPrior)
        ):
            yield kind, keys


def _choices(field: FieldInfo) -> str:
    literals = [kind for kind in alternatives(field.annotation) if get_origin(kind) is Literal]
    return ", ".join(f"`{choice}`" for kind in literals for choice in get_args(kind))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, LogNormal | CapacityPrior):
        pairs = (f"{key} = {each:g}" for key, each in value.model_dump(exclude_none=True).items())
        return f"`{{ {', '.join(pairs)} }}`"
    return (
        ""
        if isinstance(value, BaseModel) or value in (None, (), {})
        else f"`{json.dumps(value, default=str)}`"
    )


if __name__ == "__main__":
    Path(__file__).with_name("study.md").write_text(page(), encoding="utf-8")
