"""The robots that an operator has taken out of the mission, shared as the mission's state is."""

from collections.abc import Sequence

from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

HOLD, RELEASE, RESUME = ORDERS = "hold", "release", "resume"
_REASONS = {HOLD: Reason.ON_HOLD, RELEASE: Reason.RELEASED}


class Holds:
    """For each robot the latest order wins. It outlives its controller, as peers repeat it."""

    def __init__(self) -> None:
        self.orders: dict[str, tuple[int, str]] = {}
        """By robot: when it was given, in nanoseconds on its host's clock, and what it is."""

    def give(self, name: str, order: str, when: int) -> None:
        earlier, _ = self.orders.get(name, (0, ""))
        self.orders[name] = max(when, earlier + 1), order

    def hear(self, orders: object) -> bool:
        """Another member's `orders`, as JSON gives them. Returns whether any was news."""
        before = dict(self.orders)
        for name, entry in orders.items() if isinstance(orders, dict) else ():
            match entry:
                case [int(when), str(order)] if order in ORDERS:
                    self.orders[name] = max((when, order), self.orders.get(name, (0, "")))
        return self.orders != before

    def among(self, names: Sequence[str]) -> dict[int, Diagnostic]:
        """By index: those of these robots that are held or released."""
        orders = (self.orders.get(name, (0, RESUME))[1] for name in names)
        return {k: _REASONS[order]() for k, order in enumerate(orders) if order in _REASONS}
