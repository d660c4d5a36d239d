"""Draw the manual's figures again, in a few minutes: `python docs/tools/figures.py`.

The worked study's come from the code on its own page. The model's graph needs Graphviz.
"""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pymc as pm

import bayescoho

DOCS = Path(__file__).resolve().parents[1]


def worked_study() -> None:
    """Run the page's Python, which saves its figures."""
    page = (DOCS / "guide" / "worked-study.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)), {})


def glance() -> None:
    """Save the first figure of the council's page."""
    shutil.copy(bayescoho.assess("soncc").folder / "figures" / "glance.png", ".")


def model() -> None:
    """Save the graph of the model."""
    graph = pm.model_to_graphviz(bayescoho.build_model("soncc", curve="beverton-holt"))
    graph.render("model", format="png")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        for draw in (worked_study, glance, model):
            draw()
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "images")
