"""One path of a projection, stepped with the plain year in double precision.

It reads the study and the draws for itself, and shares only the random numbers with the kernel.
Year 0 is projected year 1, and the lead-in has negative years.
"""

import math
from functools import cache

import numpy as np
from scipy.special import expit, logit

from bayescoho.lifecycle.curves import equilibrium
from bayescoho.pva.year import (
    Parameters,
    brood,
    live_year,
    natural_run,
    rate_with_mortality_error,
    rate_with_normal_error,
)


def reference_path(draws, study, rule, random, covariates, path):
    """Return natural spawners and harvest, each by population and then by year."""
    draw = draws.isel(draw=path % draws.sizes["draw"])
    settings, success = study.projection, study.model.hatchery_success
    names = [str(name) for name in draws["population"].values]
    own = {name: draw.sel(population=name) for name in names}
    ages = {name: settings.ages or study.ages(name) for name in names}
    parent_age = {name: max(ages[name], key=ages[name].get) for name in names}
    years = range(-random.lead, random.years)
    replay = "year" in draws.dims and settings.start != "equilibrium"

    def normals(purpose, name):
        return dict(zip(years, random.normals(purpose, [name])[0, :, path].tolist(), strict=False))

    def known(source, variable, year):
        if not replay or year >= 0 or variable not in source or -year > draws.sizes["year"]:
            return math.nan
        return float(source[variable].values[year])

    def either(value, otherwise):
        return otherwise if math.isnan(value) else value

    def autoregressive(innovations, source, sigma, correlation, variable):
        sd = 0 if settings.noise == "off" else float(source[sigma])
        phi = float(source.get(correlation, 0)) if settings.noise == "autocorrelated" else 0
        series = {}
        for year in years:
            step = sd * innovations[year]
            if year - 1 in series:
                step = phi * series[year - 1] + math.sqrt(1 - phi**2) * step
            series[year] = either(known(source, variable, year), step)
        return series, sd

    effects = {}
    if "sigma_shared" in draws:
        shocks = {
            str(region): normals("year effect", str(region)) for region in draws["region"].values
        }
        rho, count = float(draw.get("region_correlation", 0)), len(shocks)
        variances, axes = np.linalg.eigh((1 - rho) * np.eye(count) + rho)
        root = axes @ np.diag(np.sqrt(variances)) @ axes.T
        for row, region in zip(root, shocks, strict=True):
            mixed = {year: row @ [each[year] for each in shocks.values()] for year in years}
            source = draw.sel(region=region)
            effects[region] = autoregressive(
                mixed, source, "sigma_shared", "shared_autocorrelation", "year_effect"
            )

    brood_survival, strays = {}, {}
    for p, name in enumerate(names):
        residual, sd = autoregressive(
            normals("residual", name), own[name], "sigma", "autocorrelation", "residual"
        )
        if effects:
            shared, shared_sd = effects[own[name]["population_region"].item()]
            residual, sd = {y: residual[y] + shared[y] for y in years}, math.hypot(sd, shared_sd)
        brood_survival[name] = {}
        for year in years:
            ocean = sum(
                float(own[name]["covariate_effect"].sel(covariate=key))
                * values[p, year + random.lead, path]
                for key, values in covariates.items()
            )
            elapsed = min(max(year + 1, 0), settings.trend_years or math.inf)
            trend = (1 + study.setting(name, "production_trend")) ** elapsed
            brood_survival[name][year] = (
                math.exp(residual[year] + ocean) * trend * study.setting(name, "production_scalar")
            )
        if hatchery := study.population(name).strays:
            lag, rho, hatchery_normals = (
                parent_age[name] if hatchery.phos else 0,
                hatchery.correlation,
                normals("strays", name),
            )
            if rho:
                hatchery_normals = {
                    y: rho * residual.get(y - lag, 0) / sd
                    + math.sqrt(1 - rho**2) * hatchery_normals[y]
                    for y in years
                }
            strays[name] = (
                hatchery_normals,
                sd if hatchery.sigma is None else hatchery.sigma,
                normals("stray rate", name),
            )

    def error(normal, cv):
        variance = math.log(1 + cv**2)
        return math.exp(math.sqrt(variance) * normal - variance / 2)

    def looked_up(name, read, year):
        matrix = rule.kind == "matrix"
        forecast_of = set(read).union(*rule.groups.values()) if matrix else read
        miss = error(forecasts("\0".join(sorted(forecast_of)))[year], rule.forecast_error(settings))
        if not matrix:
            return rule.target(name, miss * sum(run[each] for each in read))
        parents = sum(natural[each][year - parent_age[each]] for each in read)
        logs = [math.log(brood_survival[each][year - parent_age[each]]) for each in read]
        if rule.covariate:
            rows = [
                (names.index(each), year - parent_age[each] + random.lead, path) for each in read
            ]
            centre, spread = draws["covariate_mean"].item(), draws["covariate_sd"].item()
            logs = [centre + spread * covariates[rule.covariate][row] for row in rows]
        return rule.target(name, parents, math.exp(np.mean(logs)) * miss)

    def target_rate(name, year):
        if rule.kind in ("constant", "schedule"):
            rates = rule.yearly_rates(name)
            return rates[min(year, len(rates) - 1)]
        groups = rule.groups or {name: [name]}
        return min(looked_up(group, read, year) for group, read in groups.items())

    def hatchery_fish(name, year):
        hatchery = study.population(name).strays
        if not hatchery or (hatchery.stop_after is not None and year >= hatchery.stop_after):
            return {}
        hatchery_normals, sd, straying = strays[name]
        if hatchery.phos:
            return {
                "phos": expit(
                    logit(hatchery.phos) + (hatchery.logit_sd or 0) * hatchery_normals[year]
                )
            }
        broods = sum(
            share * math.exp(sd * hatchery_normals[year - age]) for age, share in ages[name].items()
        )
        miss = error(straying[year], hatchery.stray_cv or 0)
        return {"strays": hatchery.from_brood * broods * miss}

    def starting_spawners(name, year):
        if replay:
            return [known(own[name], f"{kind}_spawners", year) for kind in ("natural", "effective")]
        curve, slope, capacity = (
            own[name][key].item() for key in ("curve", "productivity", "capacity")
        )
        rate = target_rate(name, 0) if rule.kind == "constant" else settings.starting_rate
        wild = (1 - rate) * float(
            capacity if curve == "hockey-stick" else equilibrium(curve, slope, capacity)
        )
        hatchery = study.population(name).strays
        phos, count = (hatchery.phos or 0, hatchery.from_brood) if hatchery else (0, 0)
        return wild, wild + success * (wild * phos / (1 - phos) + count)

    def parameters(name):
        keys = ("curve", "productivity", "capacity")
        curve = {key: own[name][key].item() for key in keys}
        basis = either(float(own[name].get("equilibrium", math.nan)), curve["capacity"])
        level = study.setting(name, "depensation_threshold")
        return Parameters(
            **curve,
            broodstock_rate=study.setting(name, "broodstock_rate"),
            hatchery_success=success,
            spawner_cap=study.setting(name, "spawner_cap") * basis or math.inf,
            recruit_cap=study.setting(name, "recruit_cap") * basis or math.inf,
            depensation_threshold=study.setting(name, "critical_threshold")
            if level == "critical"
            else level,
            failure_threshold=study.setting(name, "failure_threshold"),
        )

    forecasts = cache(lambda key: normals("forecast", key))
    slips = {name: normals("harvest", name) for name in names}
    life = {name: parameters(name) for name in names}
    by_mortality = settings.implementation_error == "mortality"
    realised = rate_with_mortality_error if by_mortality else rate_with_normal_error
    natural, harvest, broods = ({name: {} for name in names} for _ in range(3))
    for year in years:
        run = {name: natural_run(broods[name], ages[name], year) for name in names}
        for name in names:
            if year < 0:
                natural[name][year], spawners = starting_spawners(name, year)
                simulated = brood(life[name], spawners, brood_survival[name][year])
                broods[name][year] = either(known(own[name], "recruits", year), simulated)
                continue
            rate = realised(target_rate(name, year), settings.implementation_cv, slips[name][year])
            harvest[name][year], natural[name][year], broods[name][year] = live_year(
                life[name], run[name], rate, brood_survival[name][year], **hatchery_fish(name, year)
            )
    return natural, harvest
