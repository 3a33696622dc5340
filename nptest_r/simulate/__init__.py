"""Size and power by simulation."""

from ._paper import paper_tables
from ._study import study

__all__ = ["paper_tables", "study"]
