"""Readable headings for the columns of a page's tables."""

import re

_HEADINGS = {
    "se": "SE",
    "r_hat": "R-hat",
    "max_rhat": "Largest R-hat",
    "ess": "ESS",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "min_ess_bulk": "Smallest bulk ESS",
    "lower": "Lower (5%)",
    "upper": "Upper (95%)",
    "b_over_bmsy": "B / Bmsy",
    "f_over_fmsy": "F / Fmsy",
    "p_overfished": "Chance overfished",
    "p_overfishing": "Chance of overfishing",
    "p_both": "Chance of both",
    "p_neither": "Chance of neither",
    "p_shortfall": "Chance of a shortfall",
    "p_ever_below_limit": "Chance ever below the limit",
    "p10": "10%",
    "p90": "90%",
    "mc_error": "Monte Carlo error",
    "max_gradient": "Largest gradient",
}
_WORDS = {
    "ssb": "spawning biomass",
    "aav": "AAV",
    "elpd": "ELPD",
    "pareto": "Pareto",
    "mase": "MASE",
    "sd": "SD",
    "rmse": "RMSE",
    "sdnr": "SDNR",
}
_IN_BIOMASS = re.compile(r"((mean|median|last)_)?(ssb|biomass|catch)(_\d+)?")


def heading_of(column: str, unit: str = "") -> str:
    """Only ica's own names, which are in lower case, are changed. `unit` is that of biomass."""
    if column in _HEADINGS or not re.fullmatch(r"[a-z][a-z0-9_]+", column):
        return _HEADINGS.get(column, column)
    plain = re.sub(r"_(\d{4})$", r"_in_\1", re.sub("^p_above_", "chance_above_the_", column))
    words = " ".join(_WORDS.get(word, word) for word in plain.split("_"))
    return words[0].upper() + words[1:] + (f" ({unit})" if unit and _IN_BIOMASS.fullmatch(column) else "")
