"""Reading and writing SBML."""

from .writing import to_sbml

__all__ = ["to_sbml"]
