"""Nipype Interfaces. Each declares its traits, and hands its inputs to one operation.

An input that describes a subject takes one file or a list, so that one node can hold a *batch* of
subjects: a registration takes less time than Nipype needs to run a node. The outputs are then
lists too, in the same order. Warnings are kept in the result's ``runtime.warnings``.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
