"""Exporting a run as CF netCDF."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from advectnet.reports.outputs import new_file
from advectnet.reports.view import View
from advectnet.store.files import Location

KEPT_ATTRIBUTES = ("Conventions", "source", "settings", "summary", "notes")


def to_netcdf(run: Any, out: Location) -> Path:
    """Write a run's `estimate`, `uncertainty` and `observed` to the new CF netCDF file `out`, and return its path.

    `run` is a store's path or the Dataset that advectnet returned. One frame is in memory at a time.
    """
    view = View(run)
    fields = {name: view.root[name] for name in ("estimate", "uncertainty")}
    if not view.is_forecast:
        fields["observed"] = view.group("observations")["observed"]

    frame = view.root.drop_vars(["estimate", "uncertainty"]).drop_encoding()
    frame.attrs = {name: view.attrs[name] for name in KEPT_ATTRIBUTES if name in view.attrs}
    frame.attrs["title"] = f"{'Forecast' if view.is_forecast else 'Estimate'} of {view.title}"
    times = ["time"]
    if view.is_forecast:
        reference = np.array(view.attrs["forecast_reference_time"], view.times.dtype)
        frame.coords["forecast_reference_time"] = reference
        times.append("forecast_reference_time")
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in frame.coords}
    if view.clock.dated:
        for name in times:  # the store counts nanoseconds, which few netCDF readers know
            frame[name].attrs["standard_name"] = name
            encoding[name] |= {"units": f"seconds since {view.times[0].astype('datetime64[s]')}", "dtype": "float64"}
    auxiliary = [str(name) for name in frame.coords if name not in frame.dims]

    with new_file(out) as path:
        frame.reset_coords().to_netcdf(path, engine="netcdf4", encoding=encoding)
        with netCDF4.Dataset(path, "a") as file:
            for name, field in fields.items():
                chunks = (1, *(min(size, 2048) for size in field.shape[1:]))
                dims = tuple(map(str, field.dims))
                variable = file.createVariable(
                    name, field.dtype.name, dims, "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
                )
                variable.setncatts(field.attrs | ({"coordinates": " ".join(auxiliary)} if auxiliary else {}))
                for index in range(view.times.size):
                    variable[index] = field[index].values
    return Path(out)
