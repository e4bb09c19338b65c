"""What models call their variables, where CF attributes do not say it. This is data.

A model's profile is its lines in `HABITS`, and applies only to files that show one of its `SIGNS`.
A model without signs applies to all files, so a program can add a name of its own::

    from xmorris.grid.models import HABITS, Habit
    HABITS.append(Habit("my model", "area", "cell_size"))
"""

from collections.abc import Hashable
from itertools import product
from typing import Literal, NamedTuple

from ..base.formats import key


class Habit(NamedTuple):
    """The role of some variables of a model.

    ``names`` are separated by blanks, and may hold the wildcards ``*``, ``?`` and ``[]``. The habit
    applies only to files that have a variable or a dimension which matches ``beside``.
    An area is the product of all its ``names``, each raised to ``power``, times ``factor``: a
    number, or global attributes to multiply.
    ``units`` are assumed where the file gives none. Besides the roles that users give, ``"row"``
    and ``"column"`` mark the place of each patch's grid cell, counted from 1.
    """

    model: str
    role: str
    names: str
    beside: str = "*"
    power: int = 1
    units: str = ""
    factor: float | str = 1.0


#: How each model is recognised: by any one of its signs, between ``;``, if all its words hold.
#: A word is a variable or a dimension, or ``attribute=text`` for a global attribute.
#: ``gw(lat)`` is a variable along one dimension. Wildcards are allowed, and ``!`` means "not".
SIGNS = {
    "WRF": "south_north* west_east*; XLAT* XLONG*; Times Time; TITLE=*WRF*",
    "CLM": (
        "mcdate mcsec; mcdate nstep; mdcur mscur; pft pfts1d_*; column cols1d_*; landunit land1d_*;"
        "gridcell grid1d_*; ????1d_lat ????1d_lon; area landfrac !ncol !source=*EAMxx*;"
        "source=*Community?Land*; source=*Community?Terrestrial*; source=*E3SM?Land*"
    ),
    "CAM": "date datesec; datesec area; hyam hybm; hyai hybi; gw(lat); source=CAM",
    "EAMxx": "source=*EAMxx*",
    "POP": "[TU]AREA [TU]LAT; TAREA UAREA; source=*POP2*",
    "MPAS": (
        "nCells *Cell; nEdges *Edge; nVertices *Vertex; nVertices areaTriangle; latCell lonCell;"
        "xtime* Time; source=MPAS*"
    ),
    "ROMS": (
        "eta_rho xi_*; eta_* xi_rho; eta_[uv] xi_[uv]; lat_rho lon_rho; ocean_time s_rho;"
        "type=ROMS*; type=CROCO*"
    ),
    "NEMO": "nav_lat* nav_lon*; e1[tuv] e2[tuv]; gphi[tuv] glam[tuv]; time_counter time_centered",
    "ICON": "ncells* [cev]lat [cev]lon; source=*icon*",
    "MOM6": "geolat* geolon*; average_T1 average_T2; xh yh",
    "MITgcm": "T(T) iter(T); T(T) X Y; MITgcm_version=*",
    "CMAQ": "TFLAG TSTEP",
    "SUMMA": "[hg]ru [hg]ruId; hru HRUarea; [hg]ru wallClockTime*; summaVersion=*",
    "SWAT": "AREAkm2 MON; AREAkm2 GIS; AREAkm2 RCH",
    "SWAT+": "jday unit; jday gis_id; jday mon",
    "mHM": "No Day Mon Year",
    "APSIM": "Checkpoint* Simulation*",
    "FLUXNET": "TIMESTAMP_START TIMESTAMP_END",
    "Exodus II": "time_whole time_step; num_nodes num_dim",
}

#: The first line that matches a variable decides.
HABITS = [
    Habit("WRF", "time", "Times XTIME"),
    Habit("WRF", "latitude", "XLAT XLAT_[UVM]"),
    Habit("WRF", "longitude", "XLONG XLONG_[UVM]"),
    Habit("WRF", "area", "MAPFAC_MX MAPFAC_MY", power=-1, factor="DX DY"),
    Habit("WRF", "area", "MAPFAC_UX MAPFAC_UY", power=-1, factor="DX DY"),
    Habit("WRF", "area", "MAPFAC_VX MAPFAC_VY", power=-1, factor="DX DY"),
    Habit("WRF", "area", "MAPFAC_M", power=-2, factor="DX DY"),
    Habit("WRF", "area", "MAPFAC_U", power=-2, factor="DX DY"),
    Habit("WRF", "area", "MAPFAC_V", power=-2, factor="DX DY"),
    Habit("WRF", "accumulated", "RAINC RAINNC RAINSH SNOWNC GRAUPELNC HAILNC SFROFF UDROFF"),
    Habit("WRF", "accumulated", "ACGRDFLX ACHFX ACLHF ACSNOM ACSNOW AC[SL]W[UD][PN][TB]*"),
    Habit("WRF", "bookkeeping", "ITIMESTEP THIS_IS_AN_IDEAL_RUN SAVE_TOPO_FROM_REAL"),
    Habit("CLM", "latitude", "grid1d_lat land1d_lat cols1d_lat pfts1d_lat"),
    Habit("CLM", "longitude", "grid1d_lon land1d_lon cols1d_lon pfts1d_lon"),
    *(Habit("CLM", "area", f"{level}1d_area") for level in ("grid", "land", "cols", "pfts")),
    Habit("CLM", "area", "area", units="km^2"),
    Habit("CLM", "fraction", "landfrac ????1d_landfrac land1d_wtgcell cols1d_wtgcell"),
    Habit("CLM", "fraction", "pfts1d_wtgcell FATES_FRACTION"),
    Habit("CLM", "thickness", "DZSOI DZLAKE", units="m"),
    Habit("CLM", "row", "????1d_jxy"),
    Habit("CLM", "column", "????1d_ixy"),
    Habit("CLM", "geometry", "land1d_* cols1d_* pfts1d_* landmask pftmask nbedrock ZSOI ZLAKE"),
    Habit("CLM", "bookkeeping", "mcdate mcsec mdcur mscur nstep"),
    Habit("CAM", "area", "gw"),
    Habit("CAM", "area", "area", units="sr"),
    Habit("CAM", "geometry", "hyam hybm hyai hybi"),
    Habit("CAM", "bookkeeping", "datesec ndcur nscur nsteph ndbase nsbase nbdate nbsec"),
    Habit("CAM", "bookkeeping", "date mdt ntrm ntrn ntrk"),
    Habit("EAMxx", "output", "landfrac"),  # The air is over the whole cell.
    Habit("POP", "latitude", "TLAT ULAT"),
    Habit("POP", "longitude", "TLONG ULONG TLON ULON"),
    Habit("POP", "area", "TAREA", units="cm2"),
    Habit("POP", "area", "UAREA", units="cm2"),
    Habit("POP", "thickness", "dz", units="cm"),
    Habit("POP", "geometry", "dzw KM[TU] REGION_MASK H[TU] D[XY][TU] HT[NE] HU[SW] ANGLE ANGLET"),
    Habit("MPAS", "time", "xtime"),
    Habit("MPAS", "start", "xtime_start*"),
    Habit("MPAS", "end", "xtime_end*"),
    Habit("MPAS", "label", "indexToCellID indexToEdgeID indexToVertexID"),
    Habit("MPAS", "latitude", "latCell latEdge latVertex", units="radians"),
    Habit("MPAS", "longitude", "lonCell lonEdge lonVertex", units="radians"),
    Habit("MPAS", "area", "areaCell", units="m2"),
    Habit("MPAS", "area", "areaTriangle", units="m2"),
    Habit("MPAS", "area", "dcEdge dvEdge", factor=0.5),
    Habit("MPAS", "geometry", "[xyz]Cell [xyz]Edge [xyz]Vertex angleEdge meshDensity"),
    Habit("MPAS", "geometry", "cellsOn* edgesOn* verticesOn* nEdgesOn* weightsOnEdge"),
    Habit("MPAS", "geometry", "kiteAreasOnVertex"),
    Habit("MPAS", "bookkeeping", "*daysSinceStartOfSim time*_counter"),
    Habit("ROMS", "time", "ocean_time scrum_time"),
    Habit("ROMS", "latitude", "lat_rho lat_u lat_v lat_psi"),
    Habit("ROMS", "longitude", "lon_rho lon_u lon_v lon_psi"),
    Habit("ROMS", "area", "pm pn", power=-1),
    Habit("ROMS", "fraction", "mask_rho mask_u mask_v mask_psi"),
    Habit("ROMS", "geometry", "angle Cs_r Cs_w [xy]_rho [xy]_u [xy]_v [xy]_psi"),
    Habit("ROMS", "bookkeeping", "ntimes ndtfast nHIS nRST nAVG ntsAVG time_step"),
    # Its history files repeat the settings of the run.
    Habit("ROMS", "bookkeeping", "dt dtfast rdrg rdrg2 Zo[bs] Ak[tvkp]_bak rho0 gamma2 gls_*"),
    Habit("ROMS", "bookkeeping", "nl_[tv]*[24] [ZT]nudg M[23]nudg *obc_in *obc_out"),
    Habit("NEMO", "time", "time_centered time_instant"),
    Habit("NEMO", "latitude", "nav_lat nav_lat_* gphi[tuvf]"),
    Habit("NEMO", "longitude", "nav_lon nav_lon_* glam[tuvf]"),
    Habit("NEMO", "area", "e1t e2t"),
    Habit("NEMO", "area", "e1u e2u"),
    Habit("NEMO", "area", "e1v e2v"),
    Habit("NEMO", "thickness", "e3t_0 e3t_1d", units="m"),
    Habit("NEMO", "fraction", "tmaskutil"),
    Habit("NEMO", "geometry", "[tuvf]mask [uv]maskutil e[12]f e3*_0 e3w_1d gdep[tw]_*", "e1t"),
    Habit("NEMO", "geometry", "ff ff_[tf] mbathy misf isfdraft", "e1t"),
    Habit("ICON", "latitude", "clat elat vlat", units="radians"),
    Habit("ICON", "longitude", "clon elon vlon", units="radians"),
    Habit("ICON", "area", "cell_area"),
    Habit("MOM6", "latitude", "geolat geolat_[cuvt]"),
    Habit("MOM6", "longitude", "geolon geolon_[cuvt]"),
    Habit("MOM6", "area", "areacello"),
    Habit("MOM6", "geometry", "wet wet_[cuv] d[xy]t d[xy]C[uv]"),
    Habit("MOM6", "bookkeeping", "average_T1 average_T2 average_DT"),
    Habit("CMAQ", "time", "TFLAG"),
    Habit("MITgcm", "time", "T"),
    Habit("MITgcm", "bookkeeping", "iter"),
    Habit("SUMMA", "label", "hruId gruId"),
    Habit("SUMMA", "area", "HRUarea", units="m2"),
    Habit("SUMMA", "bookkeeping", "wallClockTime* numberFluxCalc* numberStateSplit*"),
    Habit("SUMMA", "bookkeeping", "numberDomainSplit* numberScalarSolutions*"),
    Habit("SWAT", "label", "RCH HRU SUB RES GIS"),
    Habit("SWAT+", "label", "unit name gis_id"),
    Habit("mHM", "bookkeeping", "No"),
    Habit("APSIM", "run", "SimulationID SimulationName"),
    Habit("APSIM", "bookkeeping", "CheckpointID CheckpointName"),
    Habit("FLUXNET", "start", "TIMESTAMP_START"),
    Habit("FLUXNET", "end", "TIMESTAMP_END"),
    Habit("Exodus II", "time", "time_whole"),
    Habit("Exodus II", "label", "node_num_map elem_num_map"),
    Habit("Exodus II", "geometry", "coord coord[xyz] connect[0-9]*"),
    Habit("Exodus II", "bookkeeping", "??_status ??_prop[0-9]* *_var_tab elem_map"),
    Habit("Exodus II", "bookkeeping", "*_[ns]s[0-9] *_[ns]s[0-9][0-9]*"),
]


class Share(NamedTuple):
    """Outputs of a model that have an area of their own, or stand for a ``surface`` in each cell.

    ``outputs`` is ``attribute=text`` or ``name=text``. ``variable`` holds the area or the fraction.
    """

    model: str
    outputs: str
    variable: str
    surface: str = ""


SHARES = [
    Share("POP", "coordinates=*ULAT*", "UAREA"),
    Share("POP", "grid_loc=?22?", "UAREA"),
    Share("POP", "name=*", "TAREA"),
    Share("CLM", "name=FATES_*", "FATES_FRACTION", "vegetation"),
    Share("CLM", "landunit_mask=crop", "PCT_LANDUNIT", "crops"),
    Share("CLM", "landunit_mask=natveg", "PCT_LANDUNIT", "natural_vegetation"),
    Share("CLM", "landunit_mask=lake", "PCT_LANDUNIT", "lakes"),
    Share("CLM", "landunit_mask=ice", "PCT_LANDUNIT", "land_ice"),
]
#: Counters of full buckets: the running total of each, and the attribute with a bucket's size.
BUCKETS = {f"I_{name}": (name, "BUCKET_MM") for name in ("RAINC", "RAINNC")}
BUCKETS |= {
    f"I_{name}": (name, "BUCKET_J")
    for name in map("".join, product(["ACSW", "ACLW"], ["UP", "DN"], ["T", "B", "TC", "BC"]))
}


def _spelt(*parts: str) -> list[str]:
    """List the names made of one word from each part. A ``-`` is no word."""
    return ["".join(words).replace("-", "") for words in product(*map(str.split, parts))]


_SITES = "station site gauge gage well"
_CELLS = "node cell element reach subbasin hru rch"
_OTHER_PLACES = "basin catchment river link segment seg feature gru grid plot point patch location"
_STEPS = "time timestep timestamp date datetime year yr month mon day doy hour step istep tstep"

#: The usual names in any model, in lower case and without underscores.
USUAL = {
    **dict.fromkeys(_spelt("time date datetime timestamp validtime timestr", "- s"), "time"),
    **dict.fromkeys(_spelt("timestring oceantime timecentered timeinstant xtime"), "time"),
    **dict.fromkeys(_spelt(f"{_SITES} {_CELLS} comid rivid id ids"), "label"),
    **dict.fromkeys(_spelt(f"{_SITES} {_CELLS} {_OTHER_PLACES}", "id ids"), "label"),
    **dict.fromkeys(_spelt("lat lats latitude xlat navlat lat0"), "latitude"),
    **dict.fromkeys(_spelt("lon lons longitude xlon xlong navlon lon0"), "longitude"),
    **dict.fromkeys(_spelt("area cellarea areacella areacello"), "area"),
    **dict.fromkeys(_spelt("- wind wave current flow w", "dir direction"), "direction"),
    **dict.fromkeys(_spelt("wd mwd wd10 wdir10 azimuth bearing heading"), "direction"),
}
#: Words for a result that holds the same numbers in every run, in another order, as ids may.
RANKS = {"rank", "ranks", "ranked", "ranking", "order", "ordering", "sort", "sorted", "argsort"}
#: The areas that serve all outputs, even where some output names another.
COMMON_AREAS = ("area", "cell_area")
#: The standard names and the usual names of the axes of a projection or a mesh, and of depths.
PLANE_AXES = {
    "x": "projection_x_coordinate grid_longitude [xX] coordx coordx_* x_rho x_[uv] x_psi xCell",
    "y": "projection_y_coordinate grid_latitude [yY] coordy coordy_* y_rho y_[uv] y_psi yCell",
    "z": "coordz coordz_*",
}
DEPTHS = "depth depth[tuvw] levgrnd levsoi levlak levdcmp z_[tw] z[li] plev"

Kind = Literal["time", "level", "axis", "cells", "sites"]
_DIMENSIONS: dict[Kind, list[str]] = {
    "time": [
        *_spelt("- model sim simulation n x", _STEPS, "- s"),
        *_spelt("ocean scrum valid lead forecast output", "time"),
        *_spelt("timecounter timewhole outputstep wateryear dayofyear"),
        *_spelt("time", "sec seconds h hours d days yr years utc"),
    ],
    "level": [
        *_spelt("- n", "lev level layer lay depth height plev ilev z", "- s"),
        *_spelt("lev", "grnd soi lak dcmp sno"),
        *_spelt("depth", "t u v w"),
        *_spelt("bottomtop", "- stag"),
        *_spelt(
            "altitude pressurelevel navlev zl zi zt zw srho sw nvertlevels soillayersstag olevel"
        ),
    ],
    "axis": [
        *_spelt("x y nx ny i j lsmlat lsmlon nlat nlon xh yh xq yq"),
        *_spelt("- r", "lat lon latitude longitude"),
        *_spelt("southnorth westeast", "- stag"),
        *_spelt("eta xi", "rho u v psi"),
        *_spelt("x y", "grid", "t u v w"),
    ],
    "cells": [
        *_spelt("cell cells ncell ncells ncol nedges nvertices lndgrid gridcell landunit pft"),
        *_spelt("hru gru numnodes numelem"),
        *(f"numelinblk{block}" for block in range(1, 100)),
    ],
    "sites": _spelt(_SITES, "- s id"),
}
_KINDS = {name: kind for kind, names in _DIMENSIONS.items() for name in names}


def kind_of_dim(name: Hashable) -> Kind | None:
    """Say what a dimension with a usual name runs through.

    An ``"axis"`` is one side of a horizontal grid, ``"cells"`` have sizes, and ``"sites"`` do not.
    """
    return "time" if name == "t" else _KINDS.get(key(str(name)))
