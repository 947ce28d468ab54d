"""What a fit shows of the routes that the solver has chosen and taken."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from .._core import Trace, new_trace


@dataclass(frozen=True, repr=False)
class Plan:
    """A view of a trace. It is for reading: routes may change in any release."""

    trace: Trace

    @property
    def routes(self) -> set[str]:
        """Every stage and route that has run."""
        return {
            route
            for name, leg in self.trace["ran"].items()
            for route in (*name.split(" > "), *leg["routes"])
        }

    def choices(self) -> list[str]:
        chosen = self.trace["chosen"]
        refused: dict[str, list[str]] = {}
        for route, reason in self.trace["refused"].items():
            if route not in chosen:
                refused.setdefault(reason, []).append(route)
        reasons = (f"{', '.join(routes)}: {why}" for why, routes in refused.items())
        return _block("plan", [" > ".join(chosen)]) + _block("not", list(reasons))

    def work(self) -> list[str]:
        lines = []
        for name, leg in self.trace["ran"].items():
            routes = f"[{', '.join(leg['routes'])}]" * bool(leg["routes"])
            count = f"{leg['fits']:,} fit{'s' * (leg['fits'] != 1)}"
            ending = ", then handed over" * leg["handed_over"]
            lines.append(f"{name}{routes}: {count}{ending}")
        return _block("ran", lines)

    def __repr__(self) -> str:
        if not self.trace["ran"]:
            return "not recorded: the model was set by hand, or saved before 0.4"
        return "\n".join(self.choices() + self.work())


def plan_of(self: Any) -> Plan:
    """The routes that the solver has chosen, and those that ran."""
    self._require_fitted()
    return Plan(vars(self).get("_trace_") or new_trace())


def settings_of(self: Any) -> dict[str, Any]:
    """The blocks, batch, step and metric of the last epoch."""
    return deepcopy(plan_of(self).trace.get("settings", {}))


def _block(label: str, lines: list[str]) -> list[str]:
    return [f"{'' if number else label:7}{line}" for number, line in enumerate(lines)]
