"""A progress bar for work that runs in stages."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ica.inference.warmup import Progress


@contextmanager
def progress_bar(shown: bool) -> Iterator[Progress]:
    """A bar in a terminal or a notebook. A log file gets one line for each stage."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
    announced: set[tuple[str, int]] = set()
    with tqdm(total=1, desc="Starting", bar_format=layout, leave=False, disable=not (shown and live)) as bar:

        def update(stage: str, done: int, total: int) -> None:
            if shown and not live and (stage, total) not in announced:
                announced.add((stage, total))
                print(f"{stage} ({done} of {total} done)", file=sys.stderr, flush=True)
            bar.total, bar.n = total, done
            bar.set_description_str(stage)

        yield update
