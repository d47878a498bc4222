"""The plot that goes beside each check."""

import base64
import io
import warnings
from functools import cached_property
from typing import Any

import matplotlib

from .. import plots
from .._arrays import Floats
from ..api.result import CoxFit
from ..api.verdict import Diagnosis
from ..diagnostics.checks import CLUSTERS, HAZARDS, ROWS, Check
from ..diagnostics.form import FormTest
from ..diagnostics.zresiduals import ZResiduals
from ..model.residuals import column_residuals
from ..plots.canvas import detached_axes
from ..plots.model import draw_drift

SIZE = 5.0, 3.4
# Text stays text, so that the reader's fonts cover any script; the salt makes the bytes repeat.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "zfrail", "text.usetex": False}


class Figures:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self.fit, self.findings = diagnosis.fit, diagnosis._findings

    @cached_property
    def _scaled_schoenfeld(self) -> Floats:
        return column_residuals(self.fit._estimate, "scaled-schoenfeld")

    def address(self, check: Check) -> str:
        """The plot of a check that was not withheld, as a data: address."""
        with matplotlib.rc_context(_SVG), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            ax, buffer = detached_axes(1, 1, SIZE)[0, 0], io.BytesIO()
            self._draw(check, ax)
            ax.figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"

    def _draw(self, check: Check, ax: Any) -> None:
        residuals = self.findings.checks[0].evidence
        if isinstance(check.evidence, FormTest):
            plots.form(check.evidence, ax=ax)
        elif check.check == HAZARDS:
            draw_drift(self.fit._estimate, self._scaled_schoenfeld, check.term, ax)
        elif check.check == CLUSTERS:
            plots.cluster_effects(CoxFit(self.findings.checked), ax=ax)
        elif isinstance(residuals, ZResiduals):
            (plots.residuals if check.check == ROWS else plots.qq)(residuals, ax=ax)
