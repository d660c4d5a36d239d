"""`robustness.csv`, made by hand."""

import numpy as np
import pandas as pd


def robustness(**models):
    """Each model gives each population's unfished risk, ceiling rate and added rate at 100 years."""
    return pd.DataFrame(
        {
            "model": model, "population": name, "horizon": 100,
            "curve": "ricker" if model == "ricker" else "hockey-stick", "drift": model != "other",
            "ruled_out": False, "converged": True,
            "unfished_risk": risk, "ceiling_rate": ceiling, "added_rate": added,
            "threshold": "quasi-extinction", "level": 50.0, "unfished_mcse": 0.002,
            "ceiling_status": "exceeded" if np.isnan(ceiling) else "found",
            "added_status": "saturated" if np.isnan(added) else "found",
        }
        for model, own in models.items()
        for name, (risk, ceiling, added) in own.items()
    )  # fmt: skip
