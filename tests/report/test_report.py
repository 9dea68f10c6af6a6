import re

import pytest

import ica
from ica.report import style
from tests.support import stocks

NAME = "_<script>$x^$ まき網①"


@pytest.fixture(scope="module")
def oddly_named(model):
    tables = {name: table.replace({"Net": NAME}) for name, table in model.tables.items()}
    settings = model.settings | {
        "name": "<b>Stock</b>",
        "fleets": {NAME: stocks.SETTINGS["fleets"]["Net"], "Line": stocks.SETTINGS["fleets"]["Line"]},
    }
    return ica.Model(settings, tables).fit()


def texts(figure):
    from matplotlib.text import Text

    return [text.get_text() for text in figure.findobj(Text)]


def test_the_report_is_self_contained_with_the_verdict_first(posterior, tmp_path):
    posterior.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    expected = [
        "Biomass",
        "Recruitment",
        "Harvest rates",
        "Stock and recruitment",
        "Selectivity",
        "Priors and posteriors",
        "Length compositions",
        "Age compositions",
        "CPUE",
        "Tag returns",
    ]
    assert [heading for heading in headings if heading in expected] == expected
    assert page.index("The posterior converged") < page.index("These data are simulated") < page.index("<h2")
    assert all(link.startswith(("#", "data:image/png")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_names_stay_text(oddly_named, tmp_path):
    oddly_named.write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page
    assert "&lt;script&gt;$x^$ まき網①" in page
    assert NAME in texts(oddly_named.plot.harvest())
    assert NAME in ica.load_fit(tmp_path).model.settings["fleets"]


def test_a_missing_font_is_named(oddly_named, monkeypatch):
    monkeypatch.setattr(style, "_fonts", lambda: ["DejaVu Sans"])
    with pytest.warns(ica.DataWarning, match="きま網 as boxes.*Noto Sans CJK JP"):
        oddly_named.plot.selectivity()


def test_figures_show_the_numbers_and_the_truth(model, posterior):
    figure = posterior.plot.biomass()
    lines = {line.get_label(): list(line.get_ydata()) for line in figure.axes[0].lines}
    assert lines["Posterior median"] == list(stocks.series(posterior, "ssb", "median"))
    assert lines["Truth"] == list(stocks.truth(model, "ssb"))
    assert "Simulated data" in texts(figure)


def test_views_are_asked_for_by_name(mode):
    assert len(mode.plot.samples("ages", "Net").axes) == 20
    with pytest.raises(ica.InputError, match="Choose from: fit, means, residuals"):
        mode.plot.data("ages", "bubbles")
    with pytest.raises(ica.InputError, match='Did you mean "ssb"'):
        mode.plot.series("SSB")


def test_every_figure_of_a_failed_fit_says_so(model):
    with pytest.warns(ica.ConvergenceWarning):
        plot = model.with_settings({"mode.max_iterations": 2}).fit().plot
    for figure in (plot.biomass(), plot.harvest(), plot.priors(), plot.data("tags")):
        assert figure.get_suptitle().startswith("NOT CONVERGED")
