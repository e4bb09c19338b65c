# micromamba create -f environment.yml, then: pip install --no-deps -e .
name: xmorris
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cftime>=1.6.4
  - click>=8.2.0
  - dask-core>=2025.1.0
  - filelock>=3.30.0
  - h5py>=3.12.1
  - jinja2>=3.1.4
  - matplotlib-base>=3.9.0
  - netcdf4>=1.7.2
  - numba>=0.61.0
  - numpy>=2.0.0
  - openpyxl>=3.1.5
  - pandas>=2.2.3
  - python-zlib-ng>=0.5.1
  - pyyaml>=6.0
  - scipy>=1.15.0
  - tqdm>=4.66.0
  - xarray>=2025.1.2
  # For clusters, Zarr and the tests.
  - distributed>=2025.1.0
  - zarr>=3.0.8
  - hypothesis>=6.120.0
  - pip
  - pytest>=8.3.0
