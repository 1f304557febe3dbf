"""Apply finished registrations: make all that a subject gets from its registered sphere.

One subject at a time is read, and goes through every step before the next is read. So its mesh is
checked and indexed once, each of its maps is smoothed once, and memory does not grow with a batch.
"""
