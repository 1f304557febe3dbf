"""Execution plugins, which run any Nipype workflow on this machine or on a cluster's queue.

Give one to a workflow, as in ``workflow.run(plugin=LocalPlugin({"n_procs": 4}))``.
All of our code that overrides a part of Nipype's engine is in this package.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
