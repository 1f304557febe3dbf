"""Bring subjects' measures onto one mesh, and summarise them over the group.

A *measure* is a per-vertex map to be analysed, such as thickness. An *amount* is a measure whose
values add up, such as vertex area, so that smoothing and resampling must keep its total.
"""
