"""Where data comes in and goes out.

`reading.read` has `detection` name the format. A reader in formats/, arrays/ or tables/ returns
what the file holds as a `recording.Recording`, and assembly/ makes spikes, transitions or a raster
of it. The modules named after a library convert its objects, and netcdf/ is our own format.
"""
