"""Correlograms: exact lags in tiles, their noise and their smooth baseline."""
