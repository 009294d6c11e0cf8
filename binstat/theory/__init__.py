"""The forward theory: moments, modes and responses predicted from a network."""
