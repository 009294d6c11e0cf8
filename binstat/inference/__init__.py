"""From statistics to couplings and their tests."""
