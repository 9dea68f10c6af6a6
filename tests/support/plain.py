"""The two-pulse model in plain loops, from the equations in docs/model.md. It shares no code with ica."""

import math
from collections import defaultdict

import numpy as np
from scipy.stats import norm


def natural_mortality(settings, p, oldest):
    given = settings["mortality"]
    if "m1" not in given:
        return p["M_scale"] * np.array(given.get("at_age") or [p["M"]] * (oldest + 1))
    m1, m4, m10, m30 = p["m1"], p["m4"], p["m10"], p["m30"]
    power, m = math.log((m1 - m4) / (m1 - m10)) / math.log(1 / 3), []
    for a in range(oldest + 1):
        if a <= 1:
            m.append(m1)
        elif a < 10:
            m.append(m1 - (m1 - m10) * ((a - 1) / 9) ** power)
        else:
            m.append(m10 if a <= 25 else m10 + (m30 - m10) * min(a - 25, 5) / 5)
    return p["M_scale"] * np.array(m)


def selectivities(settings, p, coordinates, years, first_catch, oldest):
    """By (fleet, year), and the penalty."""
    s, penalty, coordinates = {}, 0.0, list(coordinates)
    for name, fleet in settings["fleets"].items():
        (low, high), previous = fleet["ages"], None
        starts = [first_catch, *fleet["blocks"]]
        for start, end in zip(starts, [*starts[1:], years[-1] + 1], strict=True):
            log_s = np.array([0.0] + [coordinates.pop(0) for _ in range(high - low)])
            log_s -= log_s.mean()
            times = end - start if settings["selectivity"]["smooth_every"] == "year" else 1
            for a in range(len(log_s) - 3):
                third = log_s[a + 3] - 3 * log_s[a + 2] + 3 * log_s[a + 1] - log_s[a]
                penalty += times * third**2 / (2 * p["smoothness_sd[all fleets]"] ** 2)
            if previous is None:
                penalty += sum(log_s**2) / (2 * p["first_block_sd"] ** 2)
            else:
                penalty += sum((log_s - previous) ** 2) / (2 * p["change_sd[all fleets]"] ** 2)
            curve = np.zeros(oldest + 1)
            curve[low : high + 1] = np.exp(log_s)
            curve[high + 1 :] = curve[high] if fleet["above"] == "flat" else 0
            s |= {(name, y): curve for y in years if y >= start or previous is None}
            previous = log_s
    return s, penalty


def plain_model(settings, tables, p, tau, coordinates):
    """Spawning biomass, recruits and the objective's terms, from scalars `p` by name and residuals `tau`."""
    oldest, plus = settings["population"]["oldest_age"], settings["population"]["plus_group"]
    ages, catch = range(oldest + 1), defaultdict(float)
    for row in tables["catch"].itertuples():
        catch[row.fleet, row.year] = row.catch
    for row in tables["unreported"].itertuples() if "unreported" in tables else ():
        catch[row.fleet, row.year] = catch[row.fleet, row.year] * row.multiplier + row.addition
    years = range(settings["population"]["first_year"], tables["catch"]["year"].max() + 1)
    length = {k: tables["growth"].query(f"season == {k}")["mean_length"].to_numpy() for k in (1, 2)}
    w = {
        k: settings["growth"]["length_weight"][0] * length[k] ** settings["growth"]["length_weight"][1] / 1000
        for k in (1, 2)
    }
    output = np.array([(a >= settings["maturity"]["age"]) * w[1][a] for a in ages]) * settings["maturity"].get(
        "output_per_weight", 1
    )
    m = natural_mortality(settings, p, oldest)
    s, penalty = selectivities(settings, p, coordinates, years, tables["catch"]["year"].min(), oldest)
    terms = defaultdict(float, selectivity=penalty, ceiling=0.0)

    def older(survivors):
        return np.array([0, *survivors[:-2], survivors[-2] + plus * survivors[-1]])

    per_recruit = np.array([math.exp(-sum(m[:a])) for a in ages])
    per_recruit[-1] /= 1 - plus * math.exp(-m[-1])
    spr, h, sigma, rho = per_recruit @ output, p["steepness"], p["sigma_R"], p["rho"]
    n, tagged = p["B0"] / spr * per_recruit, np.zeros(oldest + 1)
    ssb, recruits, before, caught, returns = [], [], {}, {}, {}
    tags = {(row.year, row.age): row for row in tables["tags"].itertuples()}
    for y, residual in zip(years, tau, strict=True):
        b0 = p["regime_B0"] if y >= settings["recruitment"].get("regime_year", math.inf) else p["B0"]
        ssb.append(n @ output)
        n[0] = (
            4
            * h
            * b0
            / spr
            / (5 * h - 1)
            * ssb[-1]
            / (b0 * (1 - h) / (5 * h - 1) + ssb[-1])
            * math.exp(residual - sigma**2 / 2)
        )
        n[0] *= 1 - math.exp(math.log(0.5) * ssb[-1] / (p["depensation"] * b0)) if "depensation" in p else 1
        recruits.append(n[0])
        returns[y] = np.zeros(oldest + 1)
        for season in (1, 2):
            before[y, season] = n
            fleets = [f for f, fleet in settings["fleets"].items() if fleet.get("season", 1) == season]
            rates = {f: s[f, y] * catch[f, y] / sum(w[season][a] * s[f, y][a] * n[a] for a in ages) for f in fleets}
            wanted = sum(rates.values())
            taken = np.array([x if x <= 0.8 else 0.8 + 0.19 * math.tanh((x - 0.8) / 0.19) for x in wanted])
            terms["ceiling"] += 100 * sum(max(x - 0.8, 0) ** 3 for x in wanted)
            for f in fleets:
                caught[f, y] = np.array([rates[f][a] * taken[a] / wanted[a] * n[a] if wanted[a] else 0 for a in ages])
            returns[y] += taken * tagged
            n, tagged = n * (1 - taken) * np.exp(-m / 2), tagged * (1 - taken) * np.exp(-m / 2)
        for a in ages:
            if row := tags.get((y, a)):
                tagged[a] += (row.released - row.same_year_returns / row.reporting_rate) * math.exp(-m[a] / 2)
        n, tagged = older(n), older(tagged)

    terms["recruitment"] = tau[0] ** 2 / (2 * sigma**2) + sum((tau[1:] - rho * tau[:-1]) ** 2) / (
        2 * sigma**2 * (1 - rho**2)
    )
    for (y, a), row in tags.items():
        terms["tags"] += (math.sqrt(row.returns) - math.sqrt(row.reporting_rate * returns[y][a])) ** 2 / (
            2 * p["tag_sigma"] ** 2
        )
    for name, index in settings["cpue"].items():
        rows, season = tables["cpue"], settings["fleets"][index["fleet"]]["season"]
        for row in rows.itertuples():
            curve, (low, high) = s[index["fleet"], row.year], index.get("ages", (0, oldest))
            scale = (
                curve[index["scale_ages"][0] : index["scale_ages"][1] + 1].mean()
                if "scale_ages" in index
                else curve.sum()
            )
            q = p[f"q[{name}]"] * (1 + p[f"creep[{name}]"] * (row.year - rows["year"].min()))
            expected = q * sum(curve[a] / scale * before[row.year, season][a] for a in range(low, high + 1))
            terms["cpue"] += math.log(row.value / expected) ** 2 / (2 * p[f"cpue_sigma[{name}]"] ** 2)
    for kind in ("age", "length"):
        for (f, y), sample in tables[kind + "s"].groupby(["fleet", "year"]):
            expected = np.zeros(len(sample))
            for a in ages:
                if kind == "age":
                    expected[min(max(a - sample["age"].min(), 0), len(sample) - 1)] += caught[f, y][a]
                else:
                    mean = length[settings["fleets"][f]["season"]][a]
                    edges = [-math.inf, *sample["upper"][:-1], math.inf]
                    expected += caught[f, y][a] * np.diff(norm.cdf(edges, mean, 2 + mean / 30))
            size = min(sample["n"].iloc[0], settings[kind + "s"].get("max_n", math.inf))
            for seen, fitted in zip(sample["value"] / sample["value"].sum(), expected / expected.sum(), strict=True):
                terms[kind] += size * seen * (math.log(seen + 1e-6) - math.log(fitted + 1e-6))
    return np.array(ssb), np.array(recruits), dict(terms)
