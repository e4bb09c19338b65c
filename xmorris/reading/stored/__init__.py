"""Read parts of stored variables: from the bytes where that is safe, and else through a library.

netCDF-C takes a millisecond to open a file and serves one thread at a time, and each block of an
analysis needs a little of every file. So the libraries are asked once where the numbers lie.
"""
