import pytest
from matplotlib import pyplot
from matplotlib.backends import backend_registry

from ica.report.style import Figure


@pytest.fixture
def figure():
    pyplot.switch_backend("agg")
    yield Figure()
    pyplot.close("all")


def test_show_without_a_screen_says_what_to_do(figure):
    with pytest.warns(UserWarning, match="savefig"):
        figure.show()


def test_show_hands_the_figure_to_pyplot_once(figure, monkeypatch):
    shown = []
    monkeypatch.setattr(backend_registry, "list_builtin", lambda kind=None: [])
    monkeypatch.setattr(pyplot, "show", lambda: shown.append([pyplot.figure(n) for n in pyplot.get_fignums()]))
    figure.show()
    figure.show()
    assert shown == [[figure], [figure]]
