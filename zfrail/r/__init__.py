"""Cross-check a fit against R's coxph. Needs R, and the extra ``r``."""

from .comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
