from .api import Results, plan_study, run_study

__all__ = ["Results", "plan_study", "run_study"]
