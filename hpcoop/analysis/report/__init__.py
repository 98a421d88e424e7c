"""One self-contained HTML page about a result file.

Jinja escapes every value, and pictures are embedded as images, which cannot run scripts. The
page has no script of its own and asks for nothing from the network.
"""

import os
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import jinja2

from hpcoop.analysis.report import fixation, lifetime, overview, series, site_maps, stationary
from hpcoop.analysis.report.parts import drawing_style
from hpcoop.checks import InputError

if TYPE_CHECKING:
    from hpcoop.store import Results


def write_report(results: "Results", path: str | os.PathLike[str]) -> None:
    """Write one HTML page of figures, fits and tables, as ``hpcoop report`` does.

    Parameters
    ----------
    results : Results
        The result of a sweep, from ``hpcoop.load``.
    path : str or path
        The page to write, in a folder that exists.
    """
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write the report to {path}: name a file in an existing folder")
    if path.is_file() and h5py.is_hdf5(path):
        raise InputError(f"{path} is an HDF5 file: give the report another name, like report.html")
    with drawing_style():
        sections = [
            *fixation.sections(results),
            *stationary.sections(results),
            *site_maps.sections(results),
            *series.sections(results),
            *lifetime.sections(results),
            *overview.sections(results),
        ]
    template = resources.files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = environment.from_string(template).render(
        facts=overview.facts(results),
        partial=results.partial,
        sections=[section for section in sections if section.parts],
        job=results.job,
    )
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another place") from None
