"""Each estimated scalar's prior against its posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from ica.assessment.base import select
from ica.assessment.result import Result
from ica.config.priors import LogFlat
from ica.errors import InputError
from ica.inference.parameters import Parameter
from ica.report.labels import drawing_of, interval_label, truth_of
from ica.report.style import BLUE, GREY, INK, RED, Figure, height_for, legend, panels


def priors(result: Result) -> Figure:
    estimated = [parameter for parameter in result.assessment.parameters if parameter.estimated]
    if not estimated:
        raise InputError("This model has no scalar with a prior, so there are none to draw.")
    with drawing_of(result, height_for(len(estimated), 3, 1.8)) as canvas:
        for axes, parameter in zip(panels(canvas, [p.name for p in estimated], 3), estimated, strict=True):
            _one_parameter(axes, parameter, result)
            axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
            axes.ticklabel_format(axis="x", scilimits=(-3, 4))
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)
            axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def _one_parameter(axes: Axes, parameter: Parameter, result: Result) -> None:
    estimate = select(result.estimates, parameter).to_series()
    ends = list(estimate[["mode", "lower", "upper"]].dropna())
    if result.sampled:
        draws = select(result.draws(), parameter).to_numpy().ravel()
        ends += list(np.quantile(draws, [0.002, 0.998]))
        if ends[-1] > ends[-2]:
            axes.hist(draws, 36, range=(ends[-2], ends[-1]), density=True, color=BLUE, alpha=0.45, label="Posterior")
    elif len(ends) == 3:
        axes.axvspan(*ends[1:], color=BLUE, alpha=0.2, linewidth=0, label=interval_label(result))
    axes.axvline(estimate["mode"], color=INK, linestyle=":", linewidth=1.1, label="Mode")
    for value in truth_of(parameter.name, result):
        axes.axvline(value, color=RED, linestyle="--", linewidth=1.1, label="Truth")
    if isinstance(parameter.value, LogFlat) or not ends:
        axes.set_xlabel("Flat prior on the logarithm", color=GREY, size=8)
        return
    # A vague prior would squeeze the posterior into a line, so it is drawn only near the posterior.
    reach = max(ends) - min(ends) or np.inf
    lowest, highest = parameter.quantile([0.002, 0.998])
    lowest, highest = max(lowest, min(ends) - reach), min(highest, max(ends) + reach)
    grid = np.linspace(min(lowest, *ends), max(highest, *ends), 200)
    density = parameter.density(grid)
    if result.sampled:
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * np.quantile(density, 0.97)))
    axes.plot(grid, density, color=GREY, label="Prior")
    axes.set_xlabel(str(parameter.value), color=GREY, size=8)
