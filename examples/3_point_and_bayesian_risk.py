"""Set the risk at the best estimates beside the risk over all that the counts allow."""

import matplotlib.pyplot as plt
import xarray as xr

import bayescoho

fit = bayescoho.fit("soncc")
fitted = fit["posterior/population"].values
projection = bayescoho.project(fit)

# %% `given` is the Council's values, `point` our medians, and `bayes` every draw.
cell = {"rule": "constant 13%", "horizon": 100, "threshold": "quasi-extinction"}
print(projection["risk"].sel(population=fitted, **cell).to_pandas().round(3))
bayescoho.plot_risk(projection, populations=fitted).savefig("risk.png")

# %% Why they differ: the typical draw is safe, and a few draws hold nearly all the risk.
scott = projection.sel(population="Scott", **cell)
productivity = fit["posterior/productivity"].sel(population="Scott").values.ravel()[scott["draw"]]
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(productivity, scott["draw_risk"].sel(estimate="bayes"), ".", color="grey", alpha=0.3)
for estimate, line, label in [
    ("bayes", "-", "Bayesian (their mean)"),
    ("point", "--", "At the medians"),
]:
    risk = scott["risk"].sel(estimate=estimate).item()
    axes.axhline(risk, color="black", linestyle=line, label=f"{label}: {risk:.1%}")
axes.set_xscale("log")
axes.set_xticks([1, 10, 100], ["1", "10", "100"])
axes.set(xlabel="Productivity (recruits per spawner)", ylabel="100-year risk at a rate of 13%")
axes.set_title("Scott's risk in each posterior draw")
axes.legend()
figure.savefig("draws.png")

# %% `simulate` returns the paths that `project` counts, so any measure can be worked out.
flags = {"rates": [0.13], "paths": 1000}
paths = bayescoho.simulate(fit, **flags).sel(
    population="Scott", estimate="bayes", rule=cell["rule"]
)
before = paths["past_spawners"].rename(past_year="year")
means = xr.concat([before, paths["spawners"]], "year").rolling(year=3).mean()
lost = (means.sel(year=paths["year"]) < 50).any("year")
counted = bayescoho.project(fit, **flags)["risk"].sel(population="Scott", estimate="bayes", **cell)
print(f"By hand: {lost.mean():.3f}. From project: {counted:.3f}.")
print(f"Years with a catch under 10 fish: {(paths['harvest'] < 10).mean():.0%}")
