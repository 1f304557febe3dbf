"""Ways to run any Nipype workflow: ``workflow.run(plugin=LocalPlugin({"n_procs": 4}))``.

All of our code that overrides a part of Nipype's engine is in this package.
"""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from .local import LocalPlugin
    from .queues import PBSPlugin, SGEPlugin, SLURMGraphPlugin, SLURMPlugin
else:
    _QUEUES = ("PBSPlugin", "SGEPlugin", "SLURMGraphPlugin", "SLURMPlugin")
    __getattr__, __dir__ = on_demand(
        __name__, {"LocalPlugin": "local", **dict.fromkeys(_QUEUES, "queues")}
    )

__all__ = ["LocalPlugin", "PBSPlugin", "SGEPlugin", "SLURMGraphPlugin", "SLURMPlugin"]
