"""Add outside evidence to the PyMC model, sample it with PyMC, and project the result."""

import numpy as np
import pymc as pm
import xarray as xr

import bayescoho

model = bayescoho.build_model("soncc", form="generative", curve="beverton-holt")

# %% Suppose that a habitat survey put Shasta's capacity at 400 adults, with a log SD of 0.3.
# The figure is made up. As a count of the capacity, it also informs the populations pooled with it.
shasta = model.coords["population"].index("Shasta")
with model:
    pm.LogNormal("habitat_survey", np.log(model["capacity"][shasta]), 0.3, observed=400)
    draws = pm.sample(2000, chains=4, target_accept=0.98, random_seed=1, progressbar=False)

# %% The draws name their curve. The study gives the thresholds, rules and hatchery strays.
after = bayescoho.project(draws, study="soncc")
print(after.attrs["notes"])

before = bayescoho.project(bayescoho.fit("soncc", curve="beverton-holt"))
cell = {"estimate": "bayes", "rule": "constant 13%", "horizon": 20, "threshold": "quasi-extinction"}
risks = xr.Dataset({"before": before["risk"], "with the survey": after["risk"]})
print(risks.sel(cell, drop=True).to_dataframe().dropna().round(3))
bayescoho.plot_risk(after, horizon=20, populations=["Shasta", "Scott"]).savefig("risk.png")

# %% For advice and the report, save the draws and run: bayescoho project draws.nc --study soncc
draws.to_netcdf("draws.nc", engine="h5netcdf")
