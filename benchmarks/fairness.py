"""A ratio of times means something only where both sides reached the answer."""

import sys
from typing import NamedTuple


class Check(NamedTuple):
    """Whether one side of a comparison converged, and the figures that show it."""

    converged: bool
    evidence: str

    def __str__(self) -> str:
        return f"{'converged' if self.converged else 'NOT CONVERGED'} ({self.evidence})"


def checked(name: str, converged: bool, evidence: str) -> Check:
    """Printed at once, since a whole run is long."""
    check = Check(bool(converged), evidence)
    print(f"{name}: {check}", file=sys.stderr)
    return check


def ratio(value: float, *checks: Check) -> str:
    if not all(check.converged for check in checks):
        return "none: not converged"
    return f"{value:.1f}" if value < 20 else f"{value:.0f}"
