"""What to measure next and when to stop, for hypotheses about exponential families."""

import lazy_loader

# The names in __init__.pyi are imported on first use, so the command line starts without sympy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("paper", "plots")]
