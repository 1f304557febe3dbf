"""The commands of ``sdtool``, with a module for each.

Each module has a ``SUMMARY`` for the list of commands, a ``DESCRIPTION`` for its own help, and two
functions: ``add_arguments(parser)`` and ``run(arguments)``. Every call of ``sdtool`` imports all of
these modules, so each imports what is slow only inside ``run``.
"""
