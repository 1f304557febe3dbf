"""Jobs that read, compute and write. The commands and the Interfaces both call them."""
