"""MATLAB and NumPy files, in whose variables the spikes have to be found."""
