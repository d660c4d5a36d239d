"""Fit SONCC and Oregon coast coho jointly, and see what the short SONCC series borrow."""

import arviz as az
import matplotlib.pyplot as plt
import pandas as pd

import bayescoho

# %% The `soncc` study fits each productivity alone. `soncc-ocn` pools them with 17 more populations.
fits = {"SONCC alone": bayescoho.fit("soncc"), "With the Oregon coast": bayescoho.fit("soncc-ocn")}
joint = fits["With the Oregon coast"]
soncc = fits["SONCC alone"]["posterior/population"].values
print(az.summary(joint, var_names="mean_productivity", ci_prob=0.8, ci_kind="eti"))

# %% Alone, Trinity is probably below replacement. The joint fit lifts it: it pools productivity, and
# its drift and autocorrelation can explain a run of poor broods without a low slope.
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for shift, marker, (label, fit) in zip((-0.15, 0.15), "os", fits.items(), strict=True):
    draws = fit["posterior/productivity"].sel(population=soncc)
    lower, median, upper = draws.quantile([0.1, 0.5, 0.9], ["chain", "draw"]).values
    rows = [row + shift for row in range(len(soncc))]
    axes.errorbar(median, rows, xerr=[median - lower, upper - median], fmt=marker, label=label)
axes.axvline(1, color="grey", linestyle="--", label="Replacement")
axes.set_xscale("log")
axes.set_xticks([0.3, 1, 3, 10], ["0.3", "1", "3", "10"])
axes.set_yticks(range(len(soncc)), soncc)
axes.invert_yaxis()
axes.set_xlabel("Productivity (recruits per spawner): median and 80% interval")
axes.set_title("The joint fit draws the SONCC populations together")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("productivity.png")

bayescoho.plot_curves(joint, populations=soncc).savefig("curves.png")

# %% Which priors matter? Weigh each a little more, one at a time. Over 0.05 is worth a look.
sensitivity = {
    prior: az.psense(joint, group="prior", group_var_names=prior, var_names="log_productivity")[
        "log_productivity"
    ].to_series()
    for prior in joint["log_prior"].attrs["top_level"]
}
print(pd.DataFrame(sensitivity).loc[soncc].T.round(3))

# %% The 20-year risk of quasi-extinction, from the last counts.
projection = bayescoho.project(joint, rates=[0.0, 0.13])
risk = projection["risk"].sel(estimate="bayes", horizon=20, threshold="quasi-extinction")
print(risk.sel(population=soncc, rule=["constant 0%", "constant 13%"]).to_pandas().round(2))
