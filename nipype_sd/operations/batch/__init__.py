"""Work on a batch: several subjects that one call reads and processes one after the other."""
