"""MAT-files of MATLAB 4 to 7. Those of 7.3 are HDF5."""
