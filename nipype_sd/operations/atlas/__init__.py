"""Build an atlas from files, step by step, and write it out for users and other tools."""
