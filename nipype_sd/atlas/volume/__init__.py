"""Building the unbiased template of a cohort's volumes, and registering brains to it.

The steps are in :mod:`.rounds`.
"""
