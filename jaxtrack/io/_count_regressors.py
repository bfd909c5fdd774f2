"""Read what is known in advance of counts, such as rain, for all sites or for each."""

from collections.abc import Sequence
from dataclasses import replace

from ..data import Counts, InputError
from . import _count_clock, _tables
from ._counts import read_counts
from ._options import ReadOptions
from ._sites import SITE_SPELLINGS
from ._tables import Source, open_sheet


def read_regressors(
    source: Source, options: ReadOptions, sites: Sequence[str]
) -> Counts | dict[str, Counts]:
    """A table whose "sites" are the regressors; or, if a column names `sites`, one for each regressor."""

    def read(options: ReadOptions) -> Counts:
        return read_counts(source, options, (), signed=True, absent="missing", any_column=True)

    spellings = _count_clock.SPELLINGS | {"site": SITE_SPELLINGS}
    with open_sheet(source, options, spellings) as sheet:
        roles = sheet.find(spellings, {})
        site = roles.get("site")
        by_site = site is not None and set(
            _tables.labels(sheet.read({site: "text"})[site])[1]
        ) & set(sites)
        used = {site, *_count_clock.clock_roles(sheet, roles, {}).values()} if by_site else set()
        names = [name for i, name in enumerate(sheet.names) if name and i not in used]
    if not by_site:
        return read(options)
    if not names:
        raise InputError(f"{sheet.source}: there is no column of a regressor; {sheet.listing()}")
    tables = {}
    for name in names:
        table = read(replace(options, columns={"value": name}))
        places = {site: i for i, site in enumerate(table.sites)}
        if lacking := [site for site in sites if site not in places]:
            raise InputError(f"{table.source}: it has no rows for the site {lacking[0]!r}")
        tables[name] = table.only([places[site] for site in sites])
    return tables
