"""What follows every reader: units are chosen, times become seconds, and epochs are settled."""
