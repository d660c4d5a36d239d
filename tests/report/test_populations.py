import numpy as np
import pandas as pd
import pytest

from bayescoho.report.sections.fit import correlations


def test_correlations_are_of_logs_and_need_five_years_in_common():
    counts = np.array([10.0, 40, 25, 900, 0, 70])
    series = {"A": counts, "B": 1e4 / counts.clip(1) ** 2, "C": counts[:4]}
    table = pd.concat(
        pd.DataFrame({"population": name, "year": range(len(own)), "spawners": own})
        for name, own in series.items()
    )
    found = correlations(table, "spawners", list(series))["A"]
    assert found.tolist() == pytest.approx([1, -1, np.nan], nan_ok=True)
