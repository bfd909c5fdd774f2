"""Read counts, from one table or several, onto a calendar."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data import Counts, InputError, warn
from ._ahead import keeps
from ._codes import total_among
from ._count_grid import arrange, with_absent
from ._count_rows import CountRows, read_rows
from ._options import ReadOptions
from ._tables import Column, Source, files_of, tables_in, words

CountSource: TypeAlias = Source | Sequence[Source]


@keeps
def read_counts(
    source: CountSource,
    options: ReadOptions,
    missing: Collection[str],
    *,
    signed: bool,
    absent: str | None = None,
    any_column: bool = False,
) -> Counts:
    """Negative values are refused unless `signed`, since they are usually a missing-value marker.

    `absent` says whether a time with no row is "zero" or "missing". With `any_column`, as for
    regressors, one named like a part of the calendar holds values too.
    """
    tables = [
        read_rows(*each, missing, signed=signed, any_column=any_column)
        for each in _tables_of(source, options)
    ]
    wall, site, values, names, clock, timezone, is_long = (
        tables[0] if len(tables) == 1 else _joined(tables)
    )
    filled, timed = np.isfinite(values).any(axis=1), ~np.isnat(wall)
    if not filled.any():
        raise InputError(f"{clock.source}: there are no counts")
    blank = timed & ~filled
    blanks = wall[blank], site[blank]
    rows = np.flatnonzero(timed & (filled | (not is_long)))
    if len(rows) < len(wall):
        wall, site, values, clock = wall[rows], site[rows], values[rows], clock.take(rows)
    counts, listed = arrange(wall, site, values, blanks, tuple(names), clock)
    counts = with_absent(replace(counts, timezone=timezone), listed, absent)
    return counts.only([i for i, name in enumerate(names) if name]) if "" in names else counts


def without_total(counts: Counts) -> Counts:
    """Without a site that is the sum of the others, which would count everything twice."""
    total = total_among(counts.values.transpose(0, 2, 1).reshape(-1, len(counts.sites)))
    for i, name in enumerate(counts.sites):
        if i == total:
            warn(f"{counts.source}: {name!r} is the sum of the other sites, so it is left out")
        elif {"total", "subtotal", "sum"} & set(words(name)) and len(counts.sites) > 1:
            warn(f"{counts.source}: {name!r} is taken for a site; if it sums others, remove it")
    return (
        counts
        if total is None
        else counts.only(np.delete(range(len(counts.sites)), total).tolist())
    )


def _tables_of(source: CountSource, options: ReadOptions) -> list[tuple[Source, ReadOptions]]:
    """Each table of a list, a folder, a pattern or a zip, with how to read it."""
    tables: list[tuple[Source, ReadOptions]] = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(item, str | os.PathLike):
            tables.append((item, options))  # type: ignore[arg-type]
            continue
        for file in files_of(Path(item)):
            members = tables_in(file) if options.sheet is None and file.is_file() else []
            tables += [(file, replace(options, sheet=name)) for name in members] or [
                (file, options)
            ]
    if not tables:
        raise InputError("no table of counts was given")
    return tables


def _spelt_alike(tables: list[CountRows]) -> list[CountRows]:
    """Names that differ only in letter case are one site, unless one table has both."""
    if any(len({name.casefold() for name in t.names}) < len(t.names) for t in tables):
        return tables
    first: dict[str, str] = {}
    return [t._replace(names=[first.setdefault(n.casefold(), n) for n in t.names]) for t in tables]


def _widened(table: CountRows, names: list[str]) -> CountRows:
    """A site that has no column in one of a series of wide tables is blank there, and not zero."""
    if not (lacking := [name for name in names if name not in table.names]):
        return table
    values = np.pad(table.values, ((0, 0), (0, len(lacking))), constant_values=np.nan)
    return table._replace(values=values, names=[*table.names, *lacking])


def _joined(tables: list[CountRows]) -> CountRows:
    """As one long table. Files of one site each, over the same times, name their sites."""
    tables = _spelt_alike(tables)
    starts, ends = np.array([(pd.Series(t.wall).min(), pd.Series(t.wall).max()) for t in tables]).T
    if all(t.names == tables[0].names[:1] for t in tables) and (starts < ends.min()).all():
        stems = [Path(t.clock.source).name.partition(".")[0] for t in tables]
        shared = np.intersect1d(tables[0].wall, tables[1].wall)
        if 2 * len(shared) > min(len(t.wall) for t in tables[:2]):
            tables = [t._replace(names=[stem]) for t, stem in zip(tables, stems, strict=True)]
    names = list(dict.fromkeys(name for table in tables for name in table.names))
    if len({table.timezone for table in tables}) > 1:
        odd = next(table for table in tables if table.timezone != tables[0].timezone)
        raise InputError(
            f"{odd.clock.source} and {tables[0].clock.source}: only one states its times in UTC; "
            "name the local clock with --timezone"
        )
    if set(names).intersection(*(() if t.is_long else t.names for t in tables)):
        tables = [_widened(table, names) for table in tables]
    walls, sites = [], []
    for table in tables:
        numbers, width = (
            np.array([names.index(name) for name in table.names], int),
            table.values.shape[1],
        )
        walls.append(np.repeat(table.wall, width))
        sites.append(numbers[(table.site[:, None] + np.arange(width)).ravel()])
    wall, edges = np.concatenate(walls), np.cumsum([0, *map(len, walls)])

    def place(row: int) -> str:
        number = int(np.searchsorted(edges, row, "right")) - 1
        clock, width = tables[number].clock, tables[number].values.shape[1]
        return f"{clock.place((row - edges[number]) // width)} of {clock.source}"

    first = tables[0].clock
    source = f"{first.source} and {len(tables) - 1:,} more"
    clock = Column(pa.chunked_array([pa.array(wall, from_pandas=True)]), first.name, source, place)
    values = np.concatenate([table.values.ravel() for table in tables])[:, None]
    return CountRows(wall, np.concatenate(sites), values, names, clock, tables[0].timezone, True)
