from pathlib import Path

import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.study.files import bundled_studies, named_files
from bayescoho.workflows.init import init
from bayescoho.workflows.sources import load_inputs, load_study

pytestmark = pytest.mark.usefixtures("in_empty_folder")

LONG = (
    'Stock,Brood Year,Esc,% wild,Harvest\n"Río ""Ñ""",2001,50,90,300\n"Río ""Ñ""",2004,80,75,200\n'
)


def saved(text, name="my counts.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize(
    "text", [LONG, "Spawners\nYear,Elk,Sixes\n2001,5,6\n", "Spawners\nStock,2001,2002\nElk,5,6\n"]
)
@pytest.mark.parametrize("out", [None, Path("studies/new")])
def test_a_new_study_reads_the_same_table_as_its_data_file(text, out):
    study = init(saved(text), out)
    pd.testing.assert_frame_equal(load_inputs(study).table, load_inputs("my counts.csv").table)


def test_a_new_study_holds_the_columns_found_and_the_flags():
    file = init(saved(LONG), None, curve="ricker", ages="3=0.9,4=0.1", through=2010)
    study = load_study(file)
    assert study.data.columns["wild_fraction"] == "% wild"
    assert (study.model.curve, study.model.ages, study.data.through) == (
        "ricker",
        {3: 0.9, 4: 0.1},
        2010,
    )
    assert "# The spawner-recruit curve." in file.read_text(encoding="utf-8")


def test_the_examples_in_a_new_study_work_once_uncommented():
    file = init(saved(LONG), None)
    text = file.read_text(encoding="utf-8")
    for start in ("through", "ages", "[populations", "critical_threshold"):
        text = text.replace(f"\n# {start}", f"\n{start}")
    study = load_inputs(saved(text, "edited.toml")).study
    assert study.setting('Río "Ñ"', "critical_threshold") == 250


def test_a_blank_harvest_gets_the_cautious_answer():
    study = load_study(init(saved("year,spawners,ER\n2001,5,0.1\n2004,6,\n"), None))
    assert study.data.missing_harvest == "unknown"


@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_is_copied_with_its_data_and_comments(name):
    file = init(name, Path("copy"), seed=7, curve="beverton-holt")
    copy, original = load_inputs(file), load_inputs(name, seed=7, curve="beverton-holt")
    pd.testing.assert_frame_equal(copy.table, original.table)
    assert (copy.study.seed, copy.study.model) == (7, original.study.model)
    assert all(
        Path("copy").resolve() in path.parents and path.is_file()
        for path in named_files(copy.study)
    )
    text = bundled_studies()[name].read_text(encoding="utf-8")
    comments = {line for line in text.splitlines() if line.startswith("#")}
    assert comments <= set(file.read_text(encoding="utf-8").splitlines())


@pytest.mark.parametrize("name", ["soncc.toml", "soncc-data/soncc/data.csv"])
def test_no_file_is_replaced_and_nothing_is_left_behind(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    saved("mine", name)
    with pytest.raises(InputError, match="already exists"):
        init("soncc", None)
    assert [file.read_text() for file in Path().rglob("*") if file.is_file()] == ["mine"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_copy_keeps_the_comments_of_a_study_saved_on_windows(encoding):
    Path("a.csv").write_text("year,spawners\n2001,40\n2002,55\n")
    comment = "# Río Claro, as counted by the café’s weir"
    Path("a.toml").write_bytes(f'{comment}\r\n[data]\r\nfile = "a.csv"\r\n'.encode(encoding))
    assert comment in init("a.toml", Path("copy"), seed=4).read_text(encoding="utf-8")
