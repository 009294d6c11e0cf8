"""MATLAB, NumPy and plain HDF5 files, in whose variables the spikes have to be found."""
