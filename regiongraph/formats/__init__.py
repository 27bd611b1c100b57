"""Models, evidence and results as files. Each format has a module with `read` and `write`."""

from regiongraph.formats.dispatch import read, write
from regiongraph.formats.evidence import read_evidence

__all__ = ["read", "read_evidence", "write"]
