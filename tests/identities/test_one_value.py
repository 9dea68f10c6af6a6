"""A quantity has one value wherever a report prints it."""

import re

import pytest

from tests.support.crossed import Options, Truth

SPREAD = ["mode", "lower", "upper"]


@pytest.mark.parametrize("source", ["mode", "posterior"])
def test_b0_in_the_estimates_and_among_the_reference_points(source, request):
    fit = request.getfixturevalue(source)
    estimate, points = fit.summary().loc["B0"], fit.reference_points()
    columns = SPREAD + ["median"] * (source == "posterior")
    for name in ("B0", "Bunfished"):
        assert list(points.loc[name, columns]) == pytest.approx(list(estimate[columns]), rel=1e-9)
    last = fit.stock_status().iloc[-1]
    assert list(points["median"][["B/Bmsy[2009]", "F/Fmsy[2009]"]]) == list(last[["b_over_bmsy", "f_over_fmsy"]])


@pytest.mark.verify
def test_the_rows_of_a_report(posterior, tmp_path):
    posterior.report(tmp_path / "report.html")
    rows = re.findall(r"<tr>(.*?)</tr>", (tmp_path / "report.html").read_text(encoding="utf-8"), re.DOTALL)
    cells = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in rows]
    estimate, point = (row for row in cells if row[:1] == ["B0"] and len(row) > 3)
    assert [*estimate[1:3], *estimate[4:7]] == point[1:6]  # all but the standard error


@pytest.mark.verify
def test_msy_of_a_production_model():
    fit = Truth(Options("production", "catch")).model().fit()
    for one in (fit, fit.sample(progress=False)):
        estimates, points = one.summary(), one.reference_points()
        assert list(points.loc["MSY", SPREAD]) == pytest.approx(list(estimates.loc["MSY[all]", SPREAD]), rel=1e-9)
