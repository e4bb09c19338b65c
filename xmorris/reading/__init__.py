"""NetCDF files, Zarr stores and tables in."""
