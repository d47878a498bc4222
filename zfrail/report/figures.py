"""The report's pictures, each as a data: address."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import matplotlib

from .. import plots
from .._arrays import Floats
from ..api.result import CoxFit
from ..diagnostics.finding import Finding
from ..diagnostics.form import FormTest
from ..diagnostics.outcome import Outcome
from ..diagnostics.pictures import Cells, Extremes, Funnel, OverTime, Scatter
from ..diagnostics.zresiduals import ZResiduals
from ..errors import DataError, LimitError, OptionError
from ..model.residuals import column_residuals
from ..plots import faults
from ..plots.canvas import detached_axes
from ..plots.model import draw_drift

SIZE = 5.0, 3.4
# Text stays text, so that the reader's fonts cover any script; the salt makes the bytes repeat.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "zfrail", "text.usetex": False}


def address(draw: Callable[..., object]) -> str | None:
    """None if the fit has no such plot, as one to coarse times has no Schoenfeld residuals."""
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        ax, buffer = detached_axes(1, 1, SIZE)[0, 0], io.BytesIO()
        try:
            draw(ax=ax)
        except (DataError, LimitError, OptionError):
            return None
        ax.figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


class Figures:
    def __init__(self, fit: CoxFit, outcome: Outcome) -> None:
        self.fit, self.outcome = fit, outcome

    @cached_property
    def _scaled_schoenfeld(self) -> Floats:
        return column_residuals(self.fit._estimate, "scaled-schoenfeld")

    def of(self, finding: Finding) -> str | None:
        if finding.evidence is None:
            return None
        return address(lambda ax: self._draw(finding.evidence, ax))

    def _draw(self, evidence: object, ax: Any) -> None:
        match evidence:
            case FormTest():
                plots.form(evidence, ax=ax)
            case ZResiduals():
                plots.qq(evidence, ax=ax)
            case OverTime(term):
                draw_drift(self.fit._estimate, self._scaled_schoenfeld, term, ax)
            case Extremes(group=None):
                found = (one.evidence for one in self.outcome.findings)
                z = next((one for one in found if isinstance(one, ZResiduals)), self.fit)
                plots.residuals(z, ax=ax)
            case Extremes(group=group):
                plots.cluster_effects(CoxFit(self.outcome.checked), group=group, ax=ax)
            case Cells():
                faults.cells(evidence, ax)
            case Funnel():
                faults.funnel(evidence, ax)
            case Scatter():
                faults.scatter(evidence, ax)
