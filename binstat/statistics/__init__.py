"""From activity to moments: count a piece, add the counts, finish once."""
