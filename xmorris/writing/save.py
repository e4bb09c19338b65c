"""Save a design, responses, effects or a result. Each block is written as soon as it is ready."""

import itertools
import math
import os
import re
import shutil
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import dask.multiprocessing
import numpy as np
import xarray as xr
from dask.base import get_scheduler

from ..base.checks import check_count
from ..base.errors import FileError, InputError, require
from ..base.files import PathLike, flushing, naming, replacing
from ..base.formats import is_zarr
from ..base.netcdf_lock import forget_shared_handles, netcdf_library, through_xarray
from ..base.progress import progress_bar
from ..blockwise.blocks import block_shape, threads
from ..blockwise.computing import active_client
from ..blockwise.graphs import edges, from_tasks, new_name
from .encoding import CLAIMED_RANGE, for_file, lies_within
from .exports import write_csv, write_json

TEXT_SUFFIXES = (".json", ".csv")
#: Names that promise a format which is not written.
OTHER_SUFFIXES = re.compile(
    r"\.(xls[xm]?|ods|txt|tsv|dat|md|tex|docx?|html?|xml|ya?ml|toml|png|jpe?g|svg|gif|tiff?|e?ps|pdf"
    r"|pkl|pickle|parquet|feather|np[yz]|mat|rds|rdata|gri?b2?|shp|geojson|zip|gz|tar|py|ipynb)"
)

#: A stored chunk holds one parameter, which is what a map reads, unless it would be smaller.
SMALLEST_CHUNK_BYTES = 16_000
LARGEST_CHUNK_BYTES = 1_000_000_000
CHUNK_CELLS_IN_MEMORY = 1_000_000
CHUNK_CACHE_BYTES = 1_000_000

FETCHED_AT_ONCE = 8

Region = tuple[slice, ...]
#: An array, and the function that is called as ``write(region, block)`` for each of its blocks.
Job = tuple[Any, Callable[[Region, np.ndarray], None]]


def _blocks(jobs: Iterable[Job]) -> Iterator[tuple[Any, Callable[[np.ndarray], None]]]:
    """List the key of each block of some dask arrays, with the function that writes it."""
    for array, write in jobs:
        regions = itertools.product(*edges(array.chunks))
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            yield (array.name, *index), partial(write, region)


def _put(write: Callable[[np.ndarray], None], done: Any, block: np.ndarray) -> np.ndarray:
    write(block)
    if done:
        done()
    return np.ones(1, bool)


def _writing(jobs: Sequence[Job], done: Any = None) -> Any:
    """Make an array with a task for each block to write. `dask.array.store` takes far longer."""
    name, blocks = new_name("write"), enumerate(_blocks(jobs))
    tasks = {(name, i): (partial(_put, write, done), key) for i, (key, write) in blocks}
    return from_tasks(name, tasks, ((1,) * len(tasks),), bool, [array for array, _ in jobs])


def _in_threads(jobs: Sequence[Job], bar: Any) -> None:
    # Other processes could not reach the open file, and the kernels gain nothing from them.
    scheduler = "threads" if get_scheduler() is dask.multiprocessing.get else None
    with ThreadPoolExecutor(threads()) as pool:  # Leaving it waits for the tasks under way.
        dask.compute(_writing(jobs, bar.update), scheduler=scheduler, pool=pool)


def _on_cluster(client: Any, jobs: Sequence[Job], bar: Any) -> None:
    """Let the workers write."""
    from distributed import as_completed, futures_of

    futures = futures_of(_writing(jobs).persist())
    bar.reset(len(futures))
    try:
        for future in as_completed(futures):
            if future.status != "finished":
                future.result()
            bar.update()
    finally:
        client.cancel(futures)


def _through_client(client: Any, jobs: Sequence[Job], bar: Any) -> None:
    """Fetch the blocks and write them here, so that no worker can die with the file half open."""
    from distributed import as_completed, futures_of

    arrays, writes = zip(*jobs, strict=True)
    persisted, writers = dask.persist(*arrays), defaultdict(list)
    for key, write in _blocks(zip(persisted, writes, strict=True)):
        writers[key].append(write)
    finished = as_completed(futures_of(persisted))
    del persisted  # A block now leaves its worker's memory once it is written.
    for ready in finished.batches():
        while batch := ready[:FETCHED_AT_ONCE]:
            del ready[:FETCHED_AT_ONCE]
            for future, block in zip(batch, client.gather(batch), strict=True):
                for write in writers[future.key]:
                    write(block)
                    bar.update()


def _write_blocks(jobs: Iterable[Job], *, portable: bool, progress: bool) -> None:
    """Write arrays, the lazy ones in one pass. If ``portable``, other processes may write."""
    lazy = []
    for array, write in jobs:
        if isinstance(array, dask.array.Array):
            lazy.append((array, write))
        else:
            write(tuple(slice(0, size) for size in array.shape), array)
    if not lazy:
        return
    total = sum(array.npartitions for array, _ in lazy)
    with progress_bar(total, "Computing", "block", progress, logged=True) as bar:
        if (client := active_client()) is None:
            _in_threads(lazy, bar)
        else:
            (_on_cluster if portable else _through_client)(client, lazy, bar)


def computed(dataset: xr.Dataset, *, progress: bool) -> xr.Dataset:
    """Compute a Dataset's data variables in one pass, with the same bar as when they are saved."""
    data = {name: dataset.variables[name].data for name in dataset.data_vars}
    made = {n: np.empty(a.shape, a.dtype) for n, a in data.items() if dask.is_dask_collection(a)}
    jobs = [(data[name], array.__setitem__) for name, array in made.items()]
    _write_blocks(jobs, portable=False, progress=progress)
    return dataset.copy(deep=False, data=data | made).compute()


def _stored_chunks(variable: xr.Variable) -> list[int]:
    """Choose chunks that the blocks fill whole."""
    chunks, cells = variable.chunks, CHUNK_CELLS_IN_MEMORY
    sizes = list(map(max, chunks) if chunks else block_shape(variable.shape, cells))
    for axis, dim in enumerate(variable.dims):
        size = math.prod(sizes) * variable.dtype.itemsize
        apart = dim in ("quantile", "parameter") and size // sizes[axis] >= SMALLEST_CHUNK_BYTES
        if apart or size > LARGEST_CHUNK_BYTES:
            sizes[axis] = 1
    return sizes


def _divide(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, xr.Variable]]:
    """Separate what xarray writes from the plain numbers, which are far quicker to write here."""
    coords = set(dataset.coords)
    numbers = {
        str(name): v
        for name, v in dataset.variables.items()
        if v.dtype.kind in "iuf"
        and v.size
        and "_FillValue" not in v.encoding
        and (name not in coords or v.chunks is not None)
    }
    # Each variable names its coordinates already. Only those that none names are left to xarray.
    named = {c for v in numbers.values() for c in (v.encoding["coordinates"] or "").split()}
    return dataset.drop_vars(numbers).reset_coords(named - set(numbers)), numbers


def _fill_and_attrs(variable: xr.Variable) -> tuple[Any, dict[str, Any]]:
    attrs, named = dict(variable.attrs), variable.encoding["coordinates"]
    fill = attrs.pop("_FillValue", np.nan if variable.dtype.kind == "f" else None)
    return fill, attrs | ({"coordinates": named} if named else {})


def _declare(file: Any, name: str, variable: xr.Variable, filters: dict[str, Any]) -> Any:
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    fill, attrs = _fill_and_attrs(variable)
    chunked = variable.ndim and (filters or getattr(variable.data, "npartitions", 1) > 1)
    layout = {"chunksizes": _stored_chunks(variable), **filters} if chunked else {}
    dtype = variable.dtype.newbyteorder("=")
    stored = file.createVariable(name, dtype, variable.dims, fill_value=fill, **layout)
    if chunked:
        stored.set_var_chunk_cache(size=CHUNK_CACHE_BYTES)
    stored.set_auto_maskandscale(False)
    stored.setncatts(attrs)
    return stored


def _write_netcdf(
    dataset: xr.Dataset, temporary: Path, path: PathLike, level: int, progress: bool
) -> None:
    import netCDF4

    free = shutil.disk_usage(temporary.parent).free
    if not level and dataset.nbytes > free:
        raise FileError(
            f"{str(path)!r} needs {dataset.nbytes / 1e6:,.0f} MB, but its disk has room for "
            f"{free / 1e6:,.0f} MB. Choose another place, select less, or pass compress=True."
        )
    filters = {"zlib": True, "complevel": level, "shuffle": True} if level else {}
    rest, numbers = _divide(dataset)
    for variable in rest.variables.values():
        if variable.ndim and variable.dtype.kind in "biuf":
            variable.encoding |= filters
    rest = rest.compute()
    claims = {
        n: v.encoding[CLAIMED_RANGE] for n, v in numbers.items() if CLAIMED_RANGE in v.encoding
    }

    def write(name: str, region: Region, block: np.ndarray) -> None:
        if (claimed := claims.get(name)) and not lies_within(block, claimed):
            claims.pop(name, None)
        with naming(path), netcdf_library():
            stored[name][region or ...] = block

    with naming(path), netcdf_library():
        file = netCDF4.Dataset(temporary, "w", format="NETCDF4")
    try:
        with naming(path), through_xarray():
            rest.dump_to_store(xr.backends.NetCDF4DataStore(file))
        with naming(path), netcdf_library():
            file.set_fill_off()  # Every cell is written.
            stored = {name: _declare(file, name, v, filters) for name, v in numbers.items()}
        with flushing(temporary):
            jobs = [(v.data, partial(write, name)) for name, v in numbers.items()]
            _write_blocks(jobs, portable=False, progress=progress)
        with naming(path), netcdf_library():
            for name, claimed in claims.items():
                dtype = stored[name].dtype
                stored[name].setncatts({k: np.asarray(v, dtype) for k, v in claimed.items()})
    except BaseException:
        with suppress(RuntimeError, OSError), netcdf_library():
            file.close()
        raise
    with naming(path), netcdf_library():
        file.close()


def _declare_zarr(group: Any, name: str, variable: xr.Variable) -> Any:
    if variable.chunks:  # Zarr's chunks are all of one size, and each is written by one task.
        variable.data = variable.data.rechunk(variable.data.chunksize)
    fill, attrs = _fill_and_attrs(variable)
    attrs = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    return group.create_array(
        name,
        shape=variable.shape,
        chunks=variable.data.chunksize if variable.chunks else tuple(_stored_chunks(variable)),
        dtype=variable.dtype.newbyteorder("="),
        fill_value=fill,
        attributes=attrs | {"_ARRAY_DIMENSIONS": list(variable.dims)},
        config={"write_empty_chunks": fill is None},  # Else an absent chunk would be undefined.
    )


def _write_zarr(dataset: xr.Dataset, temporary: Path, path: PathLike, progress: bool) -> None:
    zarr = require("zarr", "zarr", "Saving to Zarr")
    rest, numbers = _divide(dataset)
    # Format 2 is the one that has a standard for text, and that every reader knows.
    with naming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        with zarr.config.set({"array.write_empty_chunks": True}):
            rest.to_zarr(temporary, mode="w-", zarr_format=2, consolidated=False)
        group = zarr.open_group(temporary, mode="r+", zarr_format=2)
        stored = {name: _declare_zarr(group, name, v) for name, v in numbers.items()}
        zarr.consolidate_metadata(temporary, zarr_format=2)
    jobs = [(v.data, stored[name].__setitem__) for name, v in numbers.items()]
    _write_blocks(jobs, portable=True, progress=progress)


def save(
    obj: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    compress: bool | int = False,
    progress: bool = True,
) -> None:
    """Compute all variables in one pass over their input, and write them block by block.

    The file gets its name only once it is complete, so an error or Ctrl-C leaves an earlier one
    as it was. With an active `dask.distributed` client, the cluster computes.

    Parameters
    ----------
    obj : xarray.Dataset or xarray.DataArray
        A design, responses, effects, a result or a decision.
    path : str or path
        ``.zarr`` gives a Zarr store, ``.json`` a result in MOOSE's form, and ``.csv`` a tidy table
        of a result or the runs of a design. Any other name gives NetCDF-4.
    compress : bool or int
        Compress NetCDF with zlib. A number from 1 to 9 is the level, and True is 1.
    progress : bool
        Show a bar while lazy data are computed.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xm.save(design, f"{folder}/design.nc")
    ...     xr.load_dataset(f"{folder}/design.nc").equals(design)
    True
    """
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise InputError(
            f"save takes a Dataset or a DataArray and then a path, but got {obj!r:.80} first."
        )
    level = int(compress) if isinstance(compress, bool) else check_count("compress", compress, 0, 9)
    suffix = Path(path).suffix.lower()
    if OTHER_SUFFIXES.fullmatch(suffix):
        page = " For a page of results, use `report`." if suffix.startswith(".htm") else ""
        raise InputError(f"{str(path)!r} cannot be written. Use .nc, .zarr, .csv or .json.{page}")
    if suffix == ".zarr" and os.path.isdir(path) and os.listdir(path) and not is_zarr(path):
        raise FileError(f"{str(path)!r} is a folder of other files. Choose another name.")
    with replacing(path, folder=suffix == ".zarr") as temporary:
        if suffix == ".json":
            write_json(obj, temporary)
        elif suffix == ".csv":
            write_csv(obj, temporary)
        elif suffix == ".zarr":
            _write_zarr(for_file(obj), temporary, path, progress)
        else:
            _write_netcdf(for_file(obj), temporary, path, level, progress)
    forget_shared_handles(os.path.expanduser(path))
