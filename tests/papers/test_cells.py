import numpy as np
import pandas as pd
import pytest

from bayescoho.papers.cells import Cell, agreement, compared, risk_error, unrounded, with_errors


def cell(published, ours, **keys):
    return Cell("1", "A", "x", "", published, ours, **keys)


def test_a_tolerance_is_half_the_finest_printed_digit_and_three_errors():
    cells = compared([cell(0.5, 0.506), cell(0.25, 0.254), cell(0.25, 0.28, error=0.01)])
    assert cells["tolerance"].tolist() == pytest.approx([0.005, 0.005, 0.035])
    assert cells["agrees"].tolist() == [False, True, True]


def test_blanks_inputs_and_repeats_are_not_counted():
    cells = [
        cell(np.nan, np.nan),
        cell(1, 1, kind="input"),
        cell(1, 1, kind="repeat"),
        cell(1, np.nan),
    ]
    counts = agreement(compared(cells)).iloc[0]
    assert counts[["cells", "agree", "not_counted"]].tolist() == [1, 0, 3]


@pytest.mark.parametrize("risk", [0.1, 0.5])
def test_two_simulations_of_one_risk_nearly_always_agree_and_of_two_seldom(risk):
    generator = np.random.default_rng(1)

    def share_agreeing(ours):
        pairs = generator.binomial([1000, 4000], [risk, ours], (2000, 2)) / [1000, 4000]
        return compared(cell(*pair, error=risk_error(*pair, 1000, 4000)) for pair in pairs)[
            "agrees"
        ].mean()

    assert share_agreeing(risk) > 0.99
    assert share_agreeing(risk + 0.1) < 0.02


def test_the_rounding_of_inputs_is_carried_into_the_error():
    table = pd.DataFrame({"population": "A", "fish": np.arange(1, 49) / 10})

    def total(generator):
        return [cell(0, unrounded(table, ["fish"], generator)["fish"].sum())]

    (found,) = with_errors([cell(0, 0)], total, seed=1)
    # 48 errors of 0.1 / sqrt(12) add up to 0.2, and 20 reruns show that to 16%.
    assert found.error == pytest.approx(0.2, rel=0.48)


def test_a_cell_takes_the_first_kind_and_reason_among_the_remarks_that_fit_it():
    def of(population, quantity, setting, **keys):
        return Cell("Table 3", population, quantity, setting, 1.0, 9.0, **keys)

    cells = [
        of("Rogue", "equilibrium", "hockey-stick, least squares"),
        of("Rogue", "capacity", "beverton-holt, least squares"),
        of("Rogue River", "capacity", "beverton-holt, least squares"),
        of("Rogue", "capacity", "beverton-holt, least squares", reason="Its own."),
    ]
    found = compared(cells, "soncc")
    assert found["kind"].tolist() == ["repeat", "estimate", "estimate", "estimate"]
    starts = ["The paper's hockey", "The data put no", "Cause unknown", "Its own"]
    assert all(map(str.startswith, found["reason"], starts))
