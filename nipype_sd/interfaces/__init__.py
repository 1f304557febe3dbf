"""Nipype Interfaces. Each reads its files, calls the array code, and writes the result.

An input that describes a subject takes one file or a list, so that a node can hold a batch:
a registration takes less time than Nipype needs to run a node.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
