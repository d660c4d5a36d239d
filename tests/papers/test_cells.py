import numpy as np
import pandas as pd
import pytest

from bayescoho.notes import catalogue
from bayescoho.papers.cells import Ours, agreement, compared, published, unrounded, with_errors
from bayescoho.workflows.reproduce import PAPERS


def beside(theirs, ours, their_paths=0, error=0.0, paths=np.nan, **columns):
    """Return pairs of values compared, with these `columns` of values.csv."""
    settings = [str(k) for k in range(len(theirs))]
    usual = {"table": "1", "step": 0.01, "kind": "estimate", "reason": "", "found_at": ""}
    keys = {"population": "A", "quantity": "x", "setting": settings, "published": theirs}
    values = zip(settings, ours, np.broadcast_to(error, len(ours)), strict=True)
    found = [Ours("A", "x", *each, paths) for each in values]
    return compared(pd.DataFrame(keys | usual | columns), found[::-1], their_paths)


def test_a_tolerance_is_half_the_last_printed_digit_and_three_errors():
    cells = beside([0.5, 0.25, 0.25], [0.506, 0.254, 0.28], error=[0, 0, 0.01])
    assert cells["tolerance"].tolist() == pytest.approx([0.005, 0.005, 0.035])
    assert cells["agrees"].tolist() == [False, True, True]


def test_blanks_inputs_and_repeats_are_not_counted():
    kinds = ["estimate", "input", "repeat", "estimate"]
    counts = agreement(beside([np.nan, 1, 1, 1], [np.nan, 1, 1, np.nan], kind=kinds)).iloc[0]
    assert counts[["cells", "agree", "not_counted"]].tolist() == [1, 0, 3]


@pytest.mark.parametrize("risk", [0.1, 0.5])
def test_two_simulations_of_one_risk_nearly_always_agree_and_of_two_seldom(risk):
    generator = np.random.default_rng(1)

    def share_agreeing(ours):
        pairs = generator.binomial([1000, 4000], [risk, ours], (2000, 2)) / [1000, 4000]
        return beside(*pairs.T, their_paths=1000, paths=4000, step=0.001)["agrees"].mean()

    assert share_agreeing(risk) > 0.99
    assert share_agreeing(risk + 0.1) < 0.02


def test_the_rounding_of_inputs_is_carried_into_the_error():
    table = pd.DataFrame({"population": "A", "fish": np.arange(1, 49) / 10})

    def total(generator):
        return [Ours("A", "x", "", unrounded(table, ["fish"], generator)["fish"].sum())]

    (found,) = with_errors([Ours("A", "x", "", 0)], total, seed=1)
    # 48 errors of 0.1 / sqrt(12) add up to 0.2, and 20 reruns show that to 16%.
    assert found.error == pytest.approx(0.2, rel=0.48)


def test_only_a_miss_has_a_reason():
    reasons = beside([1, 1, 1], [1, 9, 9], reason=["misprint", "misprint", ""])["reason"]
    assert reasons.str[:10].tolist() == ["", "A misprint", "Cause unkn"]


def test_a_value_is_compared_with_ours_at_the_setting_that_it_names():
    assert beside([1, 2], [2, 1], found_at=["1", "0"])["agrees"].tolist() == [True, True]


def test_the_papers_list_no_value_twice_and_name_every_reason():
    values = pd.concat({paper: published(paper) for paper in PAPERS}, names=["paper", "row"])
    assert not values.reset_index().duplicated(["paper", *values.columns[:4]]).any()
    assert set(values["kind"]) == {"estimate", "risk", "verdict", "input", "repeat"}
    worded = {entry.removeprefix("reason.") for entry in catalogue() if entry.startswith("reason.")}
    assert set(values["reason"]) - {""} == worded
