"""The bundled study's own choices."""

import numpy as np
from scipy.optimize import minimize

from bayescoho.study.files import bundled_studies, read_study
from bayescoho.tables.read import read_inputs
from bayescoho.tables.reconstruction import natural_returns


def misfit(log_returns, ages, scatter):
    """The least negative restricted log likelihood of: AR(1) broods, mixed by age, plus scatter."""
    years, broods = len(log_returns), len(log_returns) + max(ages)
    mixing = sum(share * np.eye(years, broods, max(ages) - age) for age, share in ages.items())
    lags = np.abs(np.subtract.outer(np.arange(broods), np.arange(broods)))

    def at(parameters):
        among_broods = np.exp(2 * parameters[0]) * np.tanh(parameters[1]) ** lags
        precision = np.linalg.inv(mixing @ among_broods @ mixing.T + scatter**2 * np.eye(years))
        gaps = log_returns - (precision @ log_returns).sum() / precision.sum()
        return (
            gaps @ precision @ gaps - np.linalg.slogdet(precision)[1] + np.log(precision.sum())
        ) / 2

    return minimize(at, [-0.5, 0.5], bounds=[(-4, 2), (-2, 2.5)]).fun


def test_the_observation_sd_is_the_scatter_that_the_returns_show():
    inputs = read_inputs("steelhead", read_study(bundled_studies()["steelhead"]))
    series = np.log(natural_returns(inputs.table)).groupby(inputs.table["population"])
    chosen = inputs.study.model.observation_sd
    total = {
        scatter: sum(
            misfit(own.to_numpy(), inputs.study.ages(name), scatter) for name, own in series
        )
        for scatter in (0.15, chosen - 0.05, chosen, chosen + 0.05)
    }
    assert min(total, key=total.get) == chosen
    assert total[0.15] - total[chosen] > 35
