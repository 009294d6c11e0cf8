"""The units that share a row of packed bits."""

LANES = 1
