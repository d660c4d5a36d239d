"""Check a fit in ArviZ: its chains, its parameters, and its predictions of left-out counts."""

import arviz as az
import matplotlib.pyplot as plt

import bayescoho

az.style.use("arviz-variat")
fit = bayescoho.fit("soncc")

# %% The chains. The group `derived` holds the reference points, as NaN where a curve has none.
print(az.summary(fit, var_names=["log_productivity", "log_capacity"], ci_prob=0.8, ci_kind="eti"))
print(fit["derived/umsy"].fillna(0).median(["chain", "draw"]).to_series().round(2))

# %% On the log scale a pair plot can be read. Trinity's counts allow a low slope or a low ceiling.
az.plot_pair(
    fit,
    var_names=["log_productivity", "log_capacity"],
    coords={"population": "Trinity"},
    figure_kwargs={"figsize": (8, 6)},
).savefig("pairs.png")

# %% Could the model have made the counts? Each thin line is one replicate of a population's.
populations = bayescoho.by_population(fit)
az.plot_ppc_dist(populations).savefig("replicates.png")

# %% Are its predictions of left-out counts calibrated? If so, the line stays near zero. Here
# ArviZ marks the left end: a few broods failed more badly than log-normal noise allows.
az.plot_loo_pit(fit).savefig("calibration.png")

# %% Predicting a count from its neighbours hides runs of bad years, which drive extinction risk.
# Replicates that are simulated forward show them.


def lag_one(group):
    """Return the lag-1 correlation of Trinity's log recruits."""
    counts = populations[group]["Trinity"].rename({"Trinity year": "year"})
    departures = counts - counts.mean("year")
    lagged = departures * departures.shift(year=1)
    return lagged.sum("year") / (departures**2).sum("year")


replicated, observed = lag_one("forward_predictive"), lag_one("observed_data")
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
axes.hist(replicated.values.ravel(), bins=40, label="Replicates")
axes.axvline(observed, color="black", label="Counted")
axes.set(xlabel="Lag-1 correlation of log recruits", ylabel="Replicates")
axes.set_title(
    f"{float((replicated >= observed).mean()):.0%} of replicates have runs like Trinity's"
)
axes.legend()
figure.savefig("runs.png")
