from .local import LocalPlugin
from .queues import PBSPlugin, SGEPlugin, SLURMGraphPlugin, SLURMPlugin

__all__ = ["LocalPlugin", "PBSPlugin", "SGEPlugin", "SLURMGraphPlugin", "SLURMPlugin"]
