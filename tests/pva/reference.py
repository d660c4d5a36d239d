"""The projection in plain Python: one path, one fish count at a time, in double precision.

It reads the study and the draws for itself, and shares only the random numbers with the kernel.
Year 0 is projected year 1, and the lead-in has negative years.
"""

import math

import numpy as np

from bayescoho.lifecycle.curves import equilibrium, recruits


def reference_path(draws, study, rule, chance, covariates, path):
    """Return natural spawners and harvest, each by population and then by year."""
    draw = draws.isel(draw=path % draws.sizes["draw"])
    settings, success = study.projection, study.model.hatchery_success
    names = [str(name) for name in draws["population"].values]
    own = {name: draw.sel(population=name) for name in names}
    ages = {name: settings.ages or study.ages(name) for name in names}
    parent_age = {name: max(ages[name], key=ages[name].get) for name in names}
    years = range(-chance.lead, chance.years)
    replay = "year" in draws.dims and settings.start != "equilibrium"

    def normals(purpose, name):
        return dict(zip(years, chance.normals(purpose, [name])[0, :, path].tolist(), strict=False))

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

    growth, strays = {}, {}
    for p, name in enumerate(names):
        residual, sd = autoregressive(
            normals("residual", name), own[name], "sigma", "autocorrelation", "residual"
        )
        if effects:
            shared, shared_sd = effects[own[name]["population_region"].item()]
            residual, sd = {y: residual[y] + shared[y] for y in years}, math.hypot(sd, shared_sd)
        growth[name] = {}
        for year in years:
            ocean = sum(
                float(own[name]["covariate_effect"].sel(covariate=key))
                * values[p, year + chance.lead, path]
                for key, values in covariates.items()
            )
            elapsed = min(max(year + 1, 0), settings.trend_years or math.inf)
            trend = (1 + study.setting(name, "production_trend")) ** elapsed
            growth[name][year] = (
                math.exp(residual[year] + ocean) * trend * study.setting(name, "production_scalar")
            )
        if hatchery := study.population(name).strays:
            lag, rho, luck = (
                parent_age[name] if hatchery.phos else 0,
                hatchery.correlation,
                normals("strays", name),
            )
            if rho:
                luck = {
                    y: rho * residual.get(y - lag, 0) / sd + math.sqrt(1 - rho**2) * luck[y]
                    for y in years
                }
            strays[name] = (
                luck,
                sd if hatchery.sigma is None else hatchery.sigma,
                normals("stray rate", name),
            )

    def error(normal, cv):
        variance = math.log(1 + cv**2)
        return math.exp(math.sqrt(variance) * normal - variance / 2)

    def target_rate(name, year):
        if rule.kind == "constant":
            return rule.rate
        if rule.kind == "schedule":
            return rule.rates[min(year, len(rule.rates) - 1)]
        read = rule.reads or [name]
        cv = settings.forecast_cv if rule.forecast_cv is None else rule.forecast_cv
        miss = error(forecasts["\0".join(sorted(read))][year], cv)
        levels = rule.levels[name] if isinstance(rule.levels, dict) else rule.levels
        if rule.kind == "matrix":
            parents = sum(natural[each][year - parent_age[each]] for each in read)
            logs = [math.log(growth[each][year - parent_age[each]]) for each in read]
            if rule.covariate:
                rows = [
                    (names.index(each), year - parent_age[each] + chance.lead, path)
                    for each in read
                ]
                centre, spread = draws["covariate_mean"].item(), draws["covariate_sd"].item()
                logs = [centre + spread * covariates[rule.covariate][row] for row in rows]
            survival = math.exp(np.mean(logs)) * miss
            column = sum(survival >= start for start in rule.survival[1:])
            return rule.rates[sum(parents >= start for start in levels[1:])][column]
        forecast = miss * sum(run[each] for each in read)
        if rule.kind == "ramp":
            return np.interp(forecast, levels, rule.rates)
        if rule.kind == "steps":
            return rule.rates[sum(forecast >= start for start in levels[1:])]
        surplus = 1 - levels / forecast if forecast else 0
        return min(max(surplus, rule.min_rate or 0), rule.max_rate or 1)

    def hatchery_spawners(name, year, wild, rate):
        hatchery = study.population(name).strays
        if not hatchery or (hatchery.stop_after is not None and year >= hatchery.stop_after):
            return 0
        luck, sd, straying = strays[name]
        if hatchery.phos:
            logit = (
                math.log(hatchery.phos / (1 - hatchery.phos))
                + (hatchery.logit_sd or 0) * luck[year]
            )
            phos = 1 / (1 + math.exp(-logit))
            return wild * phos / (1 - phos)
        broods = sum(share * math.exp(sd * luck[year - age]) for age, share in ages[name].items())
        return (
            hatchery.from_brood
            * broods
            * error(straying[year], hatchery.stray_cv or 0)
            * (1 - rate)
        )

    def starting_spawners(name, year):
        if replay:
            escaped = run[name] * (1 - float(own[name].get("recent_removal", 0)))
            wild = either(known(own[name], "natural_spawners", year), escaped)
            phos = float(own[name].get("recent_phos", 0))
            total = wild + success * wild * phos / (1 - phos)
            return wild, either(known(own[name], "effective_spawners", year), total)
        curve, slope, capacity = (
            own[name][key].item() for key in ("curve", "productivity", "capacity")
        )
        rate = rule.rate if rule.kind == "constant" else settings.starting_rate
        wild = (1 - rate) * float(
            capacity if curve == "hockey-stick" else equilibrium(curve, slope, capacity)
        )
        hatchery = study.population(name).strays
        phos, count = (hatchery.phos or 0, hatchery.from_brood) if hatchery else (0, 0)
        return wild, wild + success * (wild * phos / (1 - phos) + count)

    def brood(name, year, spawners):
        curve, slope, capacity = (
            own[name][key].item() for key in ("curve", "productivity", "capacity")
        )
        basis = either(float(own[name].get("equilibrium", math.nan)), capacity)
        if spawners < study.setting(name, "failure_threshold"):
            return 0.0
        parents = min(spawners, study.setting(name, "spawner_cap") * basis or math.inf)
        adults = float(recruits(curve, parents, slope, capacity)) * growth[name][year]
        if level := study.setting(name, "depensation_threshold"):
            level = study.setting(name, "critical_threshold") if level == "critical" else level
            adults *= 1 - 0.05 ** (spawners / level)
        return min(adults, study.setting(name, "recruit_cap") * basis or math.inf)

    forecasts = {
        key: normals("forecast", key) for key in (*names, "\0".join(sorted(rule.reads or ())))
    }
    slips = {name: normals("harvest", name) for name in names}
    natural, harvest, broods = ({name: {} for name in names} for _ in range(3))
    for year in years:
        run = {
            name: sum(share * broods[name].get(year - age, 0) for age, share in ages[name].items())
            for name in names
        }
        for name in names:
            if year < 0:
                wild, spawners = starting_spawners(name, year)
            else:
                rate = target_rate(name, year) * (
                    1 + settings.implementation_cv * slips[name][year]
                )
                rate = min(max(rate, 0), 1)
                harvest[name][year] = run[name] * rate
                wild = run[name] * (1 - rate) * (1 - study.setting(name, "broodstock_rate"))
                spawners = wild + success * hatchery_spawners(name, year, wild, rate)
            natural[name][year] = wild
            broods[name][year] = either(
                known(own[name], "recruits", year), brood(name, year, spawners)
            )
    return natural, harvest
