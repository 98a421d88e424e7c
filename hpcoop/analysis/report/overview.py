"""The report's parts on the file as a whole: what it holds, its landscapes, where it came from."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hpcoop.analysis import tables
from hpcoop.analysis.plots import style
from hpcoop.analysis.plots.sites import plot_landscape
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Section, Table, picture
from hpcoop.tasks import REGISTRY

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_LANDSCAPES = 24
_MOST_NAMED_GRAPHS = 8


def facts(results: "Results") -> dict[str, str]:
    """What the file holds, for the top of the page."""
    landscapes = _landscapes(results)
    graphs = list(landscapes["graph"].unique())
    more = f" and {len(graphs) - _MOST_NAMED_GRAPHS} more" if graphs[_MOST_NAMED_GRAPHS:] else ""
    found = {
        "Graphs": ", ".join(graphs[:_MOST_NAMED_GRAPHS]) + more,
        "Landscapes": f"{len(landscapes):,}",
    }
    ends = tables.last_samples(results.series)
    success = style.success(results.fixation).capitalize()
    held = {f"{success} points": results.fixation, "Series points": ends}
    for name, points in (held | {"Lifetime points": results.lifetime}).items():
        if len(points):
            failed = points["failure"] != ""
            done = int((~points["partial"] & ~failed).sum())
            found[name] = f"{done:,}" + (f" done of {len(points):,}" if done < len(points) else "")
            if failed.any():
                found[name] += f", {failed.sum():,} failed"
    return found


def sections(results: "Results") -> list[Section]:
    gallery = Section("Landscapes", "Rich sites are dark green and poor sites light.")
    landscapes = parts.by_variety(_landscapes(results)).to_dict("records")
    for row in gallery.first(_MOST_LANDSCAPES, landscapes, "landscapes"):
        graph, name = row["graph"], row["landscape"]
        data = results.graph(graph), results.landscape(graph, name)
        caption = f"{name} on {graph}, SCI\N{NO-BREAK SPACE}{row['sci']:.4g}"
        gallery.parts.append(picture(plot_landscape, *data, caption=caption, small=True))
    provenance = Section("Provenance", "What made these numbers.")
    provenance.parts.append(Table(["item", "value"], list(_flattened(results.provenance))))
    return [gallery, provenance]


def _landscapes(results: "Results") -> pd.DataFrame:
    """A row for each landscape, but for the uniform baseline of a graph that has others."""
    columns = ["graph", "landscape", "kind", "family", "sci"]
    held = [table[columns] for name in REGISTRY if len(table := getattr(results, name))]
    rows = pd.concat(held, ignore_index=True).drop_duplicates(["graph", "landscape"])
    return rows[(rows["kind"] != "uniform") | ~rows.duplicated("graph", keep=False)]


def _flattened(items: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in items.items():
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name} / ")
        elif isinstance(value, list | tuple):
            yield f"{prefix}{name}", ", ".join(map(str, value))
        else:
            yield f"{prefix}{name}", str(value)
