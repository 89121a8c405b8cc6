"""Reading and writing SBML.

A file is read by translating it to the tables of a model file, so nothing else needs libsbml:
`source` parses it, `network` takes its meaning, and `translation` writes the tables.
"""

from .reading import read_sbml
from .writing import to_sbml

__all__ = ["read_sbml", "to_sbml"]
