"""How long events in time were watched for."""

from policy.arguments import Floats

#: The name of the further sum that holds it, in rows and in a test's sums.
EXPOSURES = "exposures"


def require_exposures(exposures: Floats) -> None:
    """Raise ``ValueError`` unless all exposures are positive, and of a size to compute with."""
    for exposure in exposures[~((exposures >= 1e-100) & (exposures <= 1e100))]:
        limits = " and between 1e-100 and 1e100" * bool(exposure > 0)
        raise ValueError(f"an exposure must be positive{limits}, not {exposure:g}")
