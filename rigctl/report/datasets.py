"""Runs and spectra as xarray objects, and as NetCDF."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.core.indexing import IndexSelResult
from xarray.indexes import PandasIndex

from rigctl.analysis.estimate import Estimate
from rigctl.model.kind import Options
from rigctl.report.tables import setting_rows
from rigctl.store.files import replacing
from rigctl.store.reader import RunFile
from rigctl.text import Row, printable
from sequences.declare import PSD, QUANTITIES, UNITS, Quantity

_CHUNK_SHOTS = 2**17
_HZ = {"units": "Hz"}
_SQUARED: dict[Quantity, str] = {"dephasing": "Hz^4/Hz^2", "amplitude": "1/Hz^2"}


def spectrum_dataset(estimate: Estimate, quantity: Quantity) -> xr.Dataset:
    indices = estimate.of(quantity)
    points, unit = [estimate.points[i] for i in indices], {"units": UNITS[quantity][PSD]}
    f = np.array([point.frequency_hz for point in points], dtype=float)
    stages = [point.stage or 0 for point in points]
    orders = [-1 if point.order is None else point.order for point in points]
    flags = np.array([" ".join(estimate.flags[i]) for i in indices], dtype=str)
    covariance = estimate.covariance[np.ix_(indices, indices)]
    psd, errors = estimate.psd[indices], estimate.error[indices]
    return xr.Dataset(
        {
            "psd": ("frequency", psd, unit | {"long_name": f"one-sided {quantity} PSD"}),
            "psd_error": ("frequency", errors, unit | {"long_name": "standard error"}),
            "covariance": (("frequency", "frequency_2"), covariance, {"units": _SQUARED[quantity]}),
            "flags": ("frequency", flags),
        },
        coords={
            "frequency": ("frequency", f, _HZ),
            "frequency_2": ("frequency_2", f, _HZ),
            "band_low": ("frequency", estimate.tabled_bands_hz[indices, 0], _HZ),
            "band_high": ("frequency", estimate.tabled_bands_hz[indices, 1], _HZ),
            "stage": ("frequency", stages, {"comment": "0 if stages are combined"}),
            "order": ("frequency", orders, {"comment": "-1 if its centre has one estimate"}),
        },
        attrs={
            "estimator": estimate.estimator,
            "corrections": int(estimate.corrected),
            "notes": " ".join(estimate.notes),
        },
    )


class _RepeatingIndex(PandasIndex):
    """Stages and orders may share a frequency. The nearest is then the first of them."""

    def sel(
        self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None
    ) -> IndexSelResult:
        if method is None:
            return super().sel(labels)
        firsts = np.flatnonzero(~self.index.duplicated())
        found = PandasIndex(self.index[firsts], self.dim).sel(labels, method, tolerance)
        return IndexSelResult({self.dim: firsts[np.asarray(found.dim_indexers[self.dim])]})


def by_frequency(spectrum: xr.Dataset) -> xr.Dataset:
    """Sort a spectrum, so that slices and the nearest frequency can be selected."""
    order = np.argsort(spectrum.frequency.values, kind="stable")
    spectrum = spectrum.isel(frequency=order, frequency_2=order)
    for name in () if spectrum.indexes["frequency"].is_unique else ("frequency", "frequency_2"):
        spectrum = spectrum.drop_indexes(name).set_xindex(name, _RepeatingIndex)
    return spectrum


def converted_dataset(rows: Sequence[Row]) -> xr.Dataset:
    rows, unit = sorted(rows, key=lambda row: row["frequency_hz"]), {"units": rows[0]["unit"]}
    columns = {"value": unit, "error": unit, "upper_limit": {}, "flags": {}}
    data = {name: ("frequency", [row[name] for row in rows], columns[name]) for name in columns}
    f_hz = [row["frequency_hz"] for row in rows]
    return xr.Dataset(data, coords={"frequency": ("frequency", f_hz, _HZ)})


def photons_dataset(run: RunFile) -> xr.Dataset:
    blocks = list(run.shots())
    photons, settings = (
        np.concatenate([np.zeros(0, np.uint16), *(getattr(block, name) for block in blocks)])
        for name in ("photons", "settings")
    )
    places = np.repeat(np.arange(len(blocks), dtype=np.int32), [len(b.photons) for b in blocks])
    shots = {"photons": photons, "shot_setting": settings, "shot_block": places}
    return _blocks_dataset(run).assign({name: ("shot", values) for name, values in shots.items()})


def counts_dataset(run: RunFile) -> xr.Dataset:
    realizations, shots, flips = run.tally.by_realization()
    rows, grid = setting_rows(run), ("realization", "setting")
    coords: dict[str, Any] = {"realization": np.array(realizations, dtype=int)}
    for name in rows[0] if rows else ():
        attrs = _HZ if name.endswith("_hz") else {}
        coords[name.removesuffix("_hz")] = ("setting", [row[name] for row in rows], attrs)
    return xr.Dataset(
        {"shots": (grid, shots.astype(int)), "survived": (grid, (shots - flips).astype(int))},
        coords=coords,
        attrs={"title": printable(run.plan.title), "state": run.state},
    )


def _blocks_dataset(run: RunFile) -> xr.Dataset:
    def of_blocks(name: str, dtype: type, attrs: dict[str, str]) -> tuple[str, Any, dict[str, str]]:
        return "block", np.array([getattr(b, name) for b in run.blocks.values()], dtype), attrs

    return xr.Dataset(
        {
            "block_realization": of_blocks("realization", int, {}),
            "block_threshold": of_blocks("threshold", int, {"comment": "bright from this count"}),
            "block_time": of_blocks("time", float, {"units": "seconds since 1970-01-01"}),
        }
    )


def _append_shots(run: RunFile, path: Path) -> None:
    """Stream every shot into a NetCDF file, since a night's would not fit into memory."""
    total = int(run.tally.shots.sum()) if run.blocks else 0
    storage = {"compression": "gzip", "chunks": (min(total, _CHUNK_SHOTS),)} if total else {}
    types = {"photons": np.uint16, "shot_setting": np.uint16, "shot_block": np.int32}
    with h5netcdf.File(path, "a") as file:
        file.dimensions["shot"] = total
        variables = [file.create_variable(n, ("shot",), t, **storage) for n, t in types.items()]
        written, held, size = 0, [], 0
        for number, block in enumerate(run.shots()):
            places = np.full(len(block.photons), number, np.int32)
            held.append((block.photons, block.settings, places))
            size += len(block.photons)
            if size >= _CHUNK_SHOTS or written + size == total:
                for variable, parts in zip(variables, zip(*held, strict=True), strict=True):
                    variable[written : written + size] = np.concatenate(parts)
                written, held, size = written + size, [], 0


def write_netcdf(run: RunFile, options: Options, path: Path) -> None:
    """Write the counts, every shot, the plan, the rig, and any spectra with their covariance."""
    dataset = xr.merge([counts_dataset(run), _blocks_dataset(run)], combine_attrs="override")
    if not isinstance(estimate := run.kind.analyse(run, options), Estimate):
        dataset.attrs["rows"] = json.dumps(run.kind.rows(estimate), default=lambda v: v.tolist())
    else:
        for quantity in filter(estimate.of, QUANTITIES):
            part = spectrum_dataset(estimate, quantity)
            dataset.attrs |= part.attrs
            dataset.update(part.rename({name: f"{quantity}_{name}" for name in part.variables}))
        if all(both := [estimate.of(quantity) for quantity in QUANTITIES]):
            dims = tuple(f"{quantity}_frequency" for quantity in QUANTITIES)
            dataset["cross_covariance"] = (dims, estimate.covariance[np.ix_(*both)], {"units": "1"})
    dataset.attrs |= {key: run.meta[key] for key in ("created", "software", "seed", "plan_text")}
    for key in ("plan", "rig", "instruments", "calibrations"):
        dataset.attrs[key] = json.dumps(run.meta[key])
    dataset.attrs |= {key: run.meta[key] for key in ("number", "note") if run.meta.get(key)}
    dataset.attrs["simulated"] = int(run.simulated)
    dataset.attrs["decisions"] = json.dumps(run.decisions)
    log = [{"time": e.time, "kind": e.kind, "message": e.message, "data": e.data} for e in run.log]
    dataset.attrs["log"] = json.dumps(log)
    with replacing(path) as draft:
        dataset.to_netcdf(draft, engine="h5netcdf")
        _append_shots(run, draft)
