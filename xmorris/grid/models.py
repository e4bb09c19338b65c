"""What models call the variables that are no outputs, where CF attributes do not say it.

To teach xmorris another model, add a line to `HABITS`, here or from a program::

    from xmorris.grid.models import HABITS, Habit
    HABITS.append(Habit("my model", "area", "cell_size"))
"""

from collections.abc import Collection, Hashable
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal, NamedTuple

Role = Literal[
    "output",
    "time",  # The dates or times of the steps,
    "start",  # or where each step starts
    "end",  # and ends.
    "label",  # Names the cells, so that runs can be put in the same order.
    "latitude",
    "longitude",
    "area",  # The size of each cell.
    "fraction",  # The part of each cell that its value stands for.
    "row",  # For each patch, the place of its grid cell, counted from 1.
    "column",
    "geometry",  # Any other description of the grid.
    "bookkeeping",  # Clocks, counters and flags.
]

#: The habits of this "model" are guesses. A variable that they match is still an output if it
#: changes from run to run, as the area of a glacier does.
ANY = "any"


class Habit(NamedTuple):
    """The role of some variables of a model.

    ``names`` are separated by blanks, and may hold the wildcards ``*``, ``?`` and ``[]``. The habit
    applies only to files that have a variable or a dimension which matches ``beside``.
    An area is the product of all its ``names``, each raised to ``power``.
    ``units`` are assumed where the file gives none.
    """

    model: str
    role: Role
    names: str
    beside: str = "*"
    power: int = 1
    units: str = ""


#: The first line that matches a variable decides.
HABITS = [
    Habit("WRF", "time", "Times XTIME"),
    Habit("WRF", "latitude", "XLAT XLAT_[UVM]"),
    Habit("WRF", "longitude", "XLONG XLONG_[UVM]"),
    Habit("WRF", "area", "MAPFAC_MX MAPFAC_MY", power=-1),
    Habit("WRF", "area", "MAPFAC_UX MAPFAC_UY", power=-1),
    Habit("WRF", "area", "MAPFAC_VX MAPFAC_VY", power=-1),
    Habit("WRF", "area", "MAPFAC_M", power=-2),
    Habit("WRF", "area", "MAPFAC_U", power=-2),
    Habit("WRF", "area", "MAPFAC_V", power=-2),
    Habit("WRF", "bookkeeping", "ITIMESTEP THIS_IS_AN_IDEAL_RUN SAVE_TOPO_FROM_REAL"),
    Habit("CLM", "latitude", "grid1d_lat land1d_lat cols1d_lat pfts1d_lat"),
    Habit("CLM", "longitude", "grid1d_lon land1d_lon cols1d_lon pfts1d_lon"),
    *(Habit("CLM", "area", f"{level}1d_area") for level in ("grid", "land", "cols", "pfts")),
    Habit("CLM", "area", "area", "landfrac"),
    Habit("CLM", "fraction", "landfrac ????1d_landfrac land1d_wtgcell cols1d_wtgcell"),
    Habit("CLM", "fraction", "pfts1d_wtgcell"),
    Habit("CLM", "row", "????1d_jxy"),
    Habit("CLM", "column", "????1d_ixy"),
    Habit("CLM", "geometry", "land1d_* cols1d_* pfts1d_*"),
    Habit("CLM", "geometry", "landmask pftmask nbedrock ZSOI DZSOI ZLAKE DZLAKE", "landfrac"),
    Habit("CLM", "bookkeeping", "mcdate mcsec mdcur mscur"),
    Habit("CLM", "bookkeeping", "nstep", "mcdate"),
    Habit("CAM", "area", "gw", "datesec"),
    Habit("CAM", "area", "area", "datesec"),
    Habit("CAM", "geometry", "hyam hybm hyai hybi"),
    Habit("CAM", "bookkeeping", "datesec ndcur nscur nsteph ndbase nsbase nbdate nbsec"),
    Habit("CAM", "bookkeeping", "date mdt ntrm ntrn ntrk", "datesec"),
    Habit("MPAS", "time", "xtime"),
    Habit("MPAS", "start", "xtime_start*"),
    Habit("MPAS", "end", "xtime_end*"),
    Habit("MPAS", "label", "indexToCellID indexToEdgeID indexToVertexID"),
    Habit("MPAS", "latitude", "latCell latEdge latVertex", units="radians"),
    Habit("MPAS", "longitude", "lonCell lonEdge lonVertex", units="radians"),
    Habit("MPAS", "area", "areaCell"),
    Habit("MPAS", "area", "areaTriangle"),
    Habit("MPAS", "area", "dcEdge dvEdge"),
    Habit("MPAS", "geometry", "[xyz]Cell [xyz]Edge [xyz]Vertex angleEdge meshDensity", "nCells"),
    Habit("MPAS", "geometry", "cellsOn* edgesOn* verticesOn* nEdgesOn* weightsOnEdge", "nCells"),
    Habit("MPAS", "geometry", "kiteAreasOnVertex"),
    Habit("MPAS", "bookkeeping", "*daysSinceStartOfSim time*_counter", "xtime*"),
    Habit("ROMS", "time", "ocean_time scrum_time"),
    Habit("ROMS", "latitude", "lat_rho lat_u lat_v lat_psi", "xi_*"),
    Habit("ROMS", "longitude", "lon_rho lon_u lon_v lon_psi", "xi_*"),
    Habit("ROMS", "area", "pm pn", "xi_rho", power=-1),
    Habit("ROMS", "fraction", "mask_rho mask_u mask_v mask_psi", "xi_*"),
    Habit("ROMS", "geometry", "angle Cs_r Cs_w [xy]_rho [xy]_u [xy]_v [xy]_psi", "xi_rho"),
    Habit("ROMS", "bookkeeping", "ntimes ndtfast nHIS nRST nAVG ntsAVG time_step", "xi_rho"),
    Habit("NEMO", "time", "time_centered time_instant"),
    Habit("NEMO", "latitude", "nav_lat nav_lat_*"),
    Habit("NEMO", "longitude", "nav_lon nav_lon_*"),
    Habit("NEMO", "area", "e1t e2t"),
    Habit("NEMO", "area", "e1u e2u"),
    Habit("NEMO", "area", "e1v e2v"),
    Habit("ICON", "latitude", "clat elat vlat", "ncells*", units="radians"),
    Habit("ICON", "longitude", "clon elon vlon", "ncells*", units="radians"),
    Habit("ICON", "area", "cell_area", "ncells*"),
    Habit("MOM6", "latitude", "geolat geolat_[cuvt]"),
    Habit("MOM6", "longitude", "geolon geolon_[cuvt]"),
    Habit("MOM6", "area", "areacello"),
    Habit("MOM6", "geometry", "wet wet_[cuv] d[xy]t d[xy]C[uv]", "geolat*"),
    Habit("MOM6", "bookkeeping", "average_T1 average_T2 average_DT"),
    Habit("SUMMA", "label", "hruId gruId"),
    Habit("SUMMA", "area", "HRUarea"),
    Habit("SUMMA", "bookkeeping", "wallClockTime* numberFluxCalc* numberStateSplit*"),
    Habit("SUMMA", "bookkeeping", "numberDomainSplit* numberScalarSolutions*"),
    Habit("mizuRoute", "label", "reachID basinID"),
    Habit("SWAT", "label", "RCH HRU SUB RES GIS MON", "AREAkm2"),
    Habit("SWAT+", "label", "unit name jday mon", "jday"),
    Habit("Exodus II", "time", "time_whole"),
    Habit("Exodus II", "label", "node_num_map elem_num_map"),
    Habit("Exodus II", "geometry", "coord coord[xyz] connect[0-9]*", "time_whole"),
    Habit("Exodus II", "bookkeeping", "??_status ??_prop[0-9]* *_var_tab elem_map", "time_whole"),
    Habit("Exodus II", "bookkeeping", "*_[ns]s[0-9] *_[ns]s[0-9][0-9]*", "time_whole"),
    Habit(ANY, "time", "[Tt]ime TIME times [Dd]ate dates datetime timestamp valid_time time_str*"),
    Habit(ANY, "label", "id ids ID *_id *_ids *_ID *[a-z]Id *[a-z]ID COMID comid rivid"),
    Habit(ANY, "label", "Id [Ss]tation STATION [Ss]ite [Gg]auge [Nn]ode NODE [Cc]ell [Ee]lement"),
    Habit(ANY, "label", "[Rr]each [Ss]ubbasin [Ww]ell hru HRU RCH [Ss]tation?[Ii][Dd]"),
    Habit(ANY, "latitude", "[Ll]at LAT lats [Ll]atitude LATITUDE"),
    Habit(ANY, "longitude", "[Ll]on LON lons [Ll]ongitude LONGITUDE"),
    *(Habit(ANY, "area", name) for name in ("area", "AREA", "cell_area", "areacella")),
    Habit("timers", "bookkeeping", "*[Ww]all[Cc]lock* *wall_clock* wall_time walltime"),
    Habit("timers", "bookkeeping", "cpu_time cputime cpu_seconds"),
]


@lru_cache(maxsize=20_000)
def _matching(name: str, habits: tuple[Habit, ...]) -> list[Habit]:
    return [h for h in habits if any(fnmatchcase(name, word) for word in h.names.split())]


def habit_of(name: Hashable, others: Collection[Hashable] | None = None) -> Habit | None:
    """Look up a variable. ``others`` are the variables and dimensions of its file, if known."""
    for habit in _matching(str(name), tuple(HABITS)):
        if others is None or any(fnmatchcase(str(other), habit.beside) for other in others):
            return habit
    return None
