"""Each worked example runs from top to bottom, with no warning of ours, and draws its figures."""

import re
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayescoho

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_the_example_runs(example, in_empty_folder):
    with plt.rc_context(), warnings.catch_warnings(record=True, action="always") as caught:
        runpy.run_path(str(example))
    plt.close("all")
    ours = (str(example), str(Path(bayescoho.__file__).parent))
    assert [str(each.message) for each in caught if each.filename.startswith(ours)] == []
    drawn = {file.name for file in in_empty_folder.glob("*.png")}
    assert drawn == set(re.findall(r'savefig\(\s*"(.+?)"', example.read_text("utf-8")))
