"""A whole study: its options, planning, running and results."""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from .api import Results, plan_study, run_study
else:
    __getattr__, __dir__ = on_demand(
        __name__, dict.fromkeys(("Results", "plan_study", "run_study"), "api")
    )

__all__ = ["Results", "plan_study", "run_study"]
