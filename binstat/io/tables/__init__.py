"""Tables: from bytes to text, to cells, to columns, to spikes."""
