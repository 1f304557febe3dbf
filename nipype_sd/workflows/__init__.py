"""Nipype workflows that register a cohort, label it, and run a whole study.

Each ``init_*_wf`` function returns a workflow. The ``add_*`` functions of these modules add nodes
to a workflow that is being built, and are not public.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
