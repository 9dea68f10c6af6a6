"""The notice for a stock that is assumed to start unfished, though its catch says otherwise."""

from collections.abc import Iterator

from numpy.typing import NDArray

_ESTABLISHED = 0.3  # a first catch above this share of the largest is no new fishery's


def if_already_fished(key: str, fishing: NDArray, first_year: int, remedy: str) -> Iterator[str]:
    """`fishing` is the catch or the effort, by year."""
    if fishing[0] > _ESTABLISHED * fishing.max():
        yield (
            f"{key}: the stock is assumed to be unfished in {first_year}, though fishing was then already "
            f"{fishing[0] / fishing.max():.0%} of its peak. {remedy}"
        )
