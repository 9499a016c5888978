"""Re-exports `Axis` from `domain`."""

from expfam.quadrature.domain import Axis

__all__ = ["Axis"]
