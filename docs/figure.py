"""Draw the README's figure: python docs/figure.py"""

from pathlib import Path

import pandas as pd

import ica

ROOT = Path(__file__).resolve().parents[1]
fit = ica.load(ROOT / "models" / "anchovy.toml").fit().sample()
published = pd.read_csv(ROOT / "tests" / "published" / "anchovy" / "summary.csv", index_col="year")
figure = fit.plot.series("ssb", "recruits")
for axes, series in zip(
    figure.axes, (1000 * published["ssb_kt"], 100 * published["recruits_100_millions"]), strict=True
):
    axes.plot(series, color="#d55e00", linewidth=1.4, label="Published VPA")
figure.legends[0].remove()
figure.legend(
    *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize=9
)
figure.savefig(ROOT / "docs" / "anchovy.png", dpi=130)
ratio = fit.timeseries().query("quantity == 'ssb'").set_index("year")["median"] / (1000 * published["ssb_kt"])
print(f"{fit.status}. Median gap {(ratio - 1).abs().median():.0%}, and {ratio.iloc[-1]:.1f} times in the last year.")
