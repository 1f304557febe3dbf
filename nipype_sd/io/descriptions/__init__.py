"""Say what an input file is: a sphere's space, a map's mesh, and how a measure's values combine.

Each input gets one small *description* when it is first read, and that description travels with
it. The user's option decides first, then a sidecar or header, and then the name. A name counts
only if it is known whole. Each fact remembers its `Source`, so that a guess can be reported as one.
"""

from enum import Enum


class Source(Enum):
    """Where a fact about a file came from. Each value completes the phrase "according to"."""

    OPTION = "the option"
    SIDECAR = "its sidecar"
    HEADER = "its header"
    NAME = "its name"
    DEFAULT = "the default"
