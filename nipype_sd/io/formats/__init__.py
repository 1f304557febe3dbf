"""Turn the bytes of each file format into arrays, and arrays into bytes.

By convention a ``parse`` function takes a file's content and a ``format`` function returns it. A
parser raises ValueError with a clause such as "it is cut short", to which the caller adds the
file's name and a remedy.
"""
