"""Choosing the rows of a table, and printing their labels and numbers."""

from collections.abc import Sequence

from jaxcausal.errors import SpecError, suggestion


def text(label: object) -> str:
    """A label on one line. The parts of a label with several levels are joined by commas."""
    return " ".join((", ".join(map(str, label)) if isinstance(label, tuple) else str(label)).splitlines())


def chosen(names: str | Sequence[str], known: Sequence[str]) -> list[str]:
    """The known names that were asked for. `"outcome1"` stands for every `outcome1[...]`."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        matches = [name] if name in known else [other for other in known if other.startswith(f"{name}[")]
        if not matches:
            raise SpecError(f"There is no {name!r} to show. {suggestion(name, known)}")
        found += matches
    if not found:
        raise SpecError("The list of names is empty. Name something to show, or leave the option out.")
    return found


def format_number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
