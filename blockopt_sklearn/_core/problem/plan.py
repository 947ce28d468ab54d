"""A plan says which routes a problem may take, and a trace which ones it took.

The rules themselves are in ``solve/rules.py``.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, NotRequired, TypedDict

#: True for a route that is taken wherever it can be, and False for one that never is.
_FORCED: dict[str, bool] = {}


class Need(NamedTuple):
    """A test of the facts, and the reason that is given where it fails."""

    otherwise: str
    holds: Callable[[Any], Any]


class Rule(NamedTuple):
    """Where a route can be taken, and where it is expected to pay."""

    can: tuple[Need, ...]
    #: None if that rests on measured progress: the solver then asks ``Plan.takes``.
    pays: tuple[Need, ...] | None = None
    #: The routes that would do its work first, and so give way when it is forced.
    displaces: tuple[str, ...] = ()


class Leg(TypedDict):
    """The work of one loop."""

    routes: list[str]
    fits: int
    #: Whether it has left some fit unfinished, for the next loop.
    handed_over: bool


class Trace(TypedDict):
    """It holds only built-in types, as it is saved with a model."""

    chosen: list[str]
    refused: dict[str, str]
    ran: dict[str, Leg]
    #: Those of a paper's method in its last epoch.
    settings: NotRequired[dict[str, Any]]


def new_trace() -> Trace:
    return {"chosen": [], "refused": {}, "ran": {}}


def leg_of(trace: Trace, name: str) -> Leg:
    return trace["ran"].setdefault(
        name, {"routes": [], "fits": 0, "handed_over": False}
    )


def record_fit(trace: Trace | None, method: str) -> None:
    """Record a fit by a method that has no routes."""
    if trace is not None:
        trace["chosen"] = [method]
        leg_of(trace, method)["fits"] += 1


def merged(traces: list[Trace]) -> Trace:
    if len(traces) == 1:
        return traces[0]
    whole = new_trace()
    for trace in traces:
        whole["chosen"] = list(dict.fromkeys(whole["chosen"] + trace["chosen"]))
        whole["refused"] |= trace["refused"]
        if "settings" in trace:
            whole["settings"] = trace["settings"]
        for name, part in trace["ran"].items():
            leg = leg_of(whole, name)
            leg["routes"] = list(dict.fromkeys(leg["routes"] + part["routes"]))
            leg["fits"] += part["fits"]
            leg["handed_over"] |= part["handed_over"]
    return whole


@contextmanager
def overriding(routes: Mapping[str, bool]) -> Iterator[None]:
    """Override what pays, in every thread. It is for tests and benchmarks."""
    before = _FORCED.copy()
    _FORCED.update(routes)
    try:
        yield
    finally:
        _FORCED.clear()
        _FORCED.update(before)


class Plan:
    """The rules' verdicts on one problem. Each is found when it is first asked for."""

    def __init__(self, rules: Mapping[str, Rule], facts: Any, trace: Trace) -> None:
        self.rules, self.facts, self.trace = rules, facts, trace
        self._verdicts: dict[str, bool] = {}
        self._routes: list[str] = []

    def obstacle(self, route: str) -> str | None:
        """Return why a route is not to be taken; None if it may be."""
        rule, forced = self.rules[route], _FORCED.get(route)
        if forced is False:
            return "it is turned off"
        facts = self.facts
        for otherwise, holds in rule.can if forced else rule.can + (rule.pays or ()):
            if not holds(facts):
                return otherwise
        return None

    def allows(self, route: str) -> bool:
        if (verdict := self._verdicts.get(route)) is not None:
            return verdict
        if not self.rules:
            return False
        obstacle = self.obstacle(route)
        if self.rules[route].pays is not None:
            self.decide(route, obstacle)
        return self._verdicts.setdefault(route, obstacle is None)

    def decide(self, route: str, obstacle: str | None = None) -> None:
        """Record a choice, or what stands in its way."""
        if obstacle is not None:
            self.trace["refused"][route] = obstacle
        elif route not in self.trace["chosen"]:
            self.trace["chosen"].append(route)

    def forces(self, route: str) -> bool:
        return _FORCED.get(route, False) and self.allows(route)

    def takes(self, route: str, pays: bool = True) -> bool:
        """Tell whether to take a route now, and if so record that it has run."""
        if not (self.allows(route) if pays else self.forces(route)):
            return False
        self.note(route)
        return True

    def begin(self, loop: str) -> Leg:
        """Put the routes that run from now on down to a loop."""
        leg = leg_of(self.trace, loop)
        self._routes = leg["routes"]
        return leg

    def note_settings(self, settings: dict[str, Any]) -> None:
        if self.rules:
            self.trace["settings"] = settings

    def note(self, route: str) -> None:
        if route not in self._routes:
            self._routes.append(route)


#: It takes no route that is optional.
NO_PLAN = Plan({}, None, new_trace())
