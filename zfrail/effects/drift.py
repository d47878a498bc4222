"""tt(): columns whose value changes with time."""

from dataclasses import dataclass

from ..formula.syntax import Node


@dataclass(frozen=True)
class Drift:
    """At time t, the design columns in `span` are multiplied by `function`, an expression in t.

    With `steps` the function is held constant on that many spans of time.
    """

    label: str
    span: range
    function: Node
    steps: int | None
