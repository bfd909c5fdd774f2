"""From files to habitats, in the window that the steps could reach."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data import Cells, InputError, PathName, count, has_calendar, label
from ...io import Raster, dated_layers, nearest_dates, open_raster, read_legend
from .._options import FieldOptions
from .._steps import Walk
from ._distance import distances_to
from ._habitat import Habitat
from ._map import Map, Places

_MOST_CELLS, _MOST_CLASSES = 2**27, 30
_USUAL_CLASSES = 20  # more whole numbers than this are taken for a measurement
_PREVIEW, _PREVIEW_DATES = 2**20, 4


class _Window(NamedTuple):
    """The fixes, how far beyond them to read, and whether the maps will be blurred."""

    walk: Walk
    margin: float
    blurs: bool


def read_habitats(
    options: FieldOptions, walk: Walk, lengths: np.ndarray, *, blurs: bool
) -> list[Habitat]:
    """The rasters and then the distances, for a model whose steps have these `lengths`."""
    extent = max(np.ptp(walk.xy[:, 0]), np.ptp(walk.xy[:, 1]))
    window = _Window(walk, max(2 * np.quantile(lengths, 0.99), 0.05 * extent), blurs)
    habitats = [_raster(name, options, window) for name in options.covariates]
    crs = next((habitat.crs for habitat in habitats), walk.plane.crs)
    for name, source in options.distances.items():
        values, cells, own = distances_to(source, walk, window.margin, np.median(lengths), crs)
        layer = Map.of(values, cells.left, cells.top, cells.size)
        counts = {"on_map": len(walk.xy), "no_data": 0, "off_map": 0}
        habitats.append(Habitat(name, [], layer, cells, 0.0, None, True, own, counts, []))
    return habitats


def _layers(source: PathName, walk: Walk) -> tuple[np.ndarray | None, list[PathName], np.ndarray]:
    """The raster's dates if it has any, the layer of each, and the share of the fixes that it serves."""
    if (series := dated_layers(source)) is None:
        return None, [source], np.ones(1)
    dates, layers = series
    if not has_calendar(walk.time):
        raise InputError(f"{source}: it changes in time, and the fixes' times are plain numbers")
    served = nearest_dates(dates, walk.time)
    if not len(served := served[served >= 0]):
        raise InputError(
            f"{source}: its dates, {label(dates[0])} to {label(dates[-1])}, miss all the fixes"
        )
    # A date on either side is kept, so that each fix still finds the same one.
    span = slice(max(served.min() - 1, 0), served.max() + 2)
    return dates[span], layers[span], np.bincount(served, minlength=len(dates))[span] / len(served)


def _raster(name: str, options: FieldOptions, window: _Window) -> Habitat:
    walk, source = window.walk, options.covariates[name]
    dates, layers, shares = _layers(source, walk)
    previews = []
    for rank, layer in enumerate(np.argsort(-shares, kind="stable")[:_PREVIEW_DATES]):
        with open_raster(layers[layer], walk.plane) as raster:
            if not rank:
                finest, crs = raster.cells(walk.xy, window.margin), raster.crs
                off_map, labels = ~raster.covers(walk.xy), raster.class_names()
            previews.append(raster.read(finest.at_most(_PREVIEW), nearest=True))
    preview = np.concatenate([values[~np.isnan(values)] for values in previews])
    legend = options.classes.get(name, {})
    legend = dict(legend) if isinstance(legend, Mapping) else read_legend(legend)
    stated = options.is_categorical(name)
    named, notes = _classes(name, source, preview, stated, labels, legend)
    classes = list(dict.fromkeys(named.values()))

    copies = 1 if dates is None else len(dates) + 2
    cells = finest.at_most(_MOST_CELLS // (len(options.covariates) * max(len(classes), 1) * copies))
    if cells.size > finest.size:
        notes.append(
            f"{name} is read in cells of {cells.size:,.4g}, not {finest.size:,.4g}, to fit in memory"
        )
    centre, spread = float(preview.mean(dtype=float)), float(preview.std(dtype=float))
    if classes:
        at_fixes = _cell_values(previews[0], finest.at_most(_PREVIEW), walk.xy)
        classes = _reference_first(name, named, at_fixes, options.reference.get(name))
    if classes or set(np.unique(preview[:: len(preview) // 10_000 + 1])) <= {0, 1}:
        centre, spread = 0.0, 1.0
    elif abs(centre) < 100 * spread:  # as they are, whole numbers and zeros stay exact
        centre = 0.0

    def read(raster: Raster, out: np.ndarray) -> None:
        if not classes:
            raster.read(cells, nearest=not window.blurs, out=out[0])
            if centre:
                out -= centre
            return
        values = raster.read(cells, nearest=True)
        for layer, own in zip(out, classes[1:], strict=True):
            layer[:] = np.isin(values, [code for code in named if named[code] == own])
        out[:, ~np.isin(values, list(named))] = np.nan  # also a rare class that the preview missed

    shape = copies, max(len(classes) - 1, 1), cells.rows, cells.columns
    sums = np.zeros((2, *shape[1:]) if dates is not None else 0, np.float32)

    def fill(date: int, out: np.ndarray) -> None:
        """They are filled last to first, so that the mean is known when its turn comes."""
        number = 0 if dates is None else date - 1
        if number < 0:
            with np.errstate(invalid="ignore"):
                np.divide(sums[0], sums[1], out=out)
        elif number == len(layers) or not shares[number]:
            out[:] = np.nan
        else:
            with open_raster(layers[number], walk.plane) as raster:
                read(raster, out)
            if dates is not None:
                sums[:] += shares[number] * np.array([np.nan_to_num(out), ~np.isnan(out)])

    found = Map.filled(fill, shape, (cells.left, cells.top), cells.size, spread, blurs=window.blurs)
    habitat = Habitat(name, classes, found, cells, centre, dates, False, crs, {}, notes)
    return _counted(habitat, source, walk, off_map)


def _counted(habitat: Habitat, source: PathName, walk: Walk, off_map: np.ndarray) -> Habitat:
    date, notes = habitat.date_of(walk.time), list(habitat.notes)
    no_data = ~habitat.map.known(Places.at(walk.xy), date)[0] & ~off_map
    masks = {"on_map": ~(no_data | off_map), "no_data": no_data, "off_map": off_map}
    counts = {key: int(which.sum()) for key, which in masks.items()}
    if not counts["on_map"]:
        raise InputError(f"{source}: it has no data at any of the fixes")
    if habitat.dates is not None and (late := int(np.sum(date > len(habitat.dates)))):
        notes.append(f"{habitat.name}: {count(late, 'fix')} outside its dates, which have no data")
    if counts["on_map"] < len(walk.xy):
        notes.append(
            f"{habitat.name}: {count(counts['off_map'], 'fix')} off the map and "
            f"{counts['no_data']:,} on cells with no data, which say nothing of its effect"
        )
    return replace(habitat, counts=counts, notes=notes)


def _classes(
    name: str,
    source: PathName,
    preview: np.ndarray,
    categorical: bool | None,
    labels: Mapping[int, str],
    legend: Mapping[int, str],
) -> tuple[dict[float, str], list[str]]:
    """The class of each value, or none if it is continuous; and notes on what was guessed."""
    codes, notes = np.unique(preview), []
    if len(codes) < 2:
        held = "one value" if len(codes) else "no data"
        raise InputError(f"{source}: it has {held} all round the tracks")
    whole = (codes == np.round(codes)).all() and codes[:3].tolist() != [0, 1]  # that is one column
    if categorical is None and labels:
        categorical = True
    elif categorical is None and whole and len(codes) <= _USUAL_CLASSES:
        categorical = True
        notes.append(f"{name} is read as {len(codes)} classes; see --continuous and --classes")
    elif categorical is None and whole and len(codes) <= 3 * _USUAL_CLASSES:
        notes.append(f"{name} is read as a measurement; see --categorical")
    if not categorical:
        return {}, notes
    known = {float(code): str(text) for code, text in {**labels, **legend}.items()}
    named = {code: known.get(code, f"{code:.9g}") for code in codes[:1000].tolist()}
    if (number := len(set(named.values()))) > _MOST_CLASSES:
        raise InputError(
            f"{source}: it has {len(codes):,} values round the tracks, and the limit for classes "
            f"is {_MOST_CLASSES}; merge some with --classes, or give --continuous"
        )
    if number < 2:
        raise InputError(f"{source}: once they are merged, it has one class all round the tracks")
    if legend and (bare := [text for code, text in named.items() if code not in known]):
        notes.append(f"{name}: --classes does not name {', '.join(bare)}, so each is a class")
    return named | {code: text for code, text in known.items() if text in named.values()}, notes


def _reference_first(
    name: str, named: Mapping[float, str], at_fixes: np.ndarray, reference: object
) -> list[str]:
    """Unless one is asked for, it is the class with the most fixes."""
    fixes = dict.fromkeys(named.values(), 0)
    for code, text in named.items():
        fixes[text] += int(np.sum(at_fixes == code))
    first = max(fixes, key=fixes.__getitem__) if reference is None else str(reference)
    if first not in fixes:
        raise InputError(f"{name} has no class {first!r} round the tracks, only {', '.join(fixes)}")
    return list(dict.fromkeys([first, *fixes]))


def _cell_values(values: np.ndarray, cells: Cells, xy: np.ndarray) -> np.ndarray:
    row, column = np.floor(cells.locate(xy)).astype(np.intp)
    inside = (row >= 0) & (row < cells.rows) & (column >= 0) & (column < cells.columns)
    return values[row[inside], column[inside]]
