import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from bayescoho.inference.validation.forecast_record import naive_forecasts, record_table
from bayescoho.report.validation import on_record


def test_each_naive_forecast_is_as_wide_as_its_own_past_errors():
    logs = pd.Series([1.0, 2, 6, 2, 4, 3, np.nan], range(2000, 2007))
    found = naive_forecasts(logs, 3, np.array([0.0, 1.0]))
    assert found["parent brood"] == pytest.approx([2, 2 + np.sqrt((1 + 4 + 9) / 3)])
    errors = np.array([2 - 1, 6 - 1.5, 2 - 3, 4 - 10 / 3, 3 - 4])
    assert found["last generation"] == pytest.approx([3, 3 + np.sqrt(np.mean(errors**2))])
    assert np.isnan(naive_forecasts(logs[2:], 3, np.zeros(1))["parent brood"]).all()


@pytest.mark.parametrize(("ours", "verdict"), [(0.2, "both"), (0.4, "only one"), (0.6, "neither")])
def test_the_record_is_told_whether_or_not_the_forecast_won(ours, verdict):
    scores = {"bayes": ours, "last generation": 0.3, "parent brood": 0.5}
    forecasts = pd.DataFrame(
        {"kind": "total", "model": model, "year": year, "crps": crps, "inside": year < 7}
        for year in range(10)
        for model, crps in scores.items()
    )
    record = record_table(forecasts)
    exact = binomtest(7, 10).proportion_ci(0.8)
    assert record.loc[0, ["coverage_lower", "coverage_upper"]].tolist() == pytest.approx(exact)
    (sentence,) = on_record(record)
    assert f"beat {verdict} of" in sentence
    assert "held 7 of 10 runs (70%; binomial interval 45% to 88%)" in sentence
