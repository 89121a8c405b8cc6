"""Where `outputs.resolve` finds `events.stepped`."""

from .events import stepped

__all__ = ["stepped"]
