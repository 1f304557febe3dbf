"""Benchmarks of nipype_sd's accuracy, speed and memory, against known answers and other tools.

Run ``python -m benchmarks --help`` for the parts. The results are in ``docs/benchmarks*.md``.
"""
