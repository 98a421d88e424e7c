"""The report's part on [fixation_map]: each map beside its landscape."""

from typing import TYPE_CHECKING

from hpcoop.analysis import settings
from hpcoop.analysis.drawing import draw_chances, draw_landscape
from hpcoop.analysis.plots import style
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Section, picture
from hpcoop.tasks.site_map_kind import outcome_words
from hpcoop.terminal import counted, with_error

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_MAPS = 12


def sections(results: "Results") -> list[Section]:
    """A section that draws the maps of the ``results``. It is empty if there are none."""
    table = results.fixation_map
    section = Section("Where to start", "The chance of success of a lone mutant from each site.")
    points = table.drop_duplicates("point")
    known = points[points["mean"].notna()]
    if len(known) < len(points):
        section.notes.append(f"Failed or not yet computed: {len(points) - len(known):,}.")
    rows = parts.by_variety(known).to_dict("records") if len(known) else []
    for row in section.first(_MOST_MAPS, rows, "maps"):
        graph, name = results.graph(row["graph"]), style.describe(row, settings.naming(known))
        values = results.landscape(row["graph"], row["landscape"])
        rho = table["rho"][table["point"] == row["point"]].to_numpy()
        caption = f"Chance of {outcome_words(row['target'])}. "
        caption += f"Its mean is {with_error(row['mean'], row['mean_stderr'], '±')}"
        if row["runs"]:
            caption += f", from {counted(row['runs'], 'run')}. "
            caption += f"A site's typical error is {row['rel_error']:.1%} of that"
        caption += "." if row["converged"] else ". It has not converged."
        section.parts += [
            picture(draw_landscape, graph, values, caption=name),
            picture(draw_chances, graph, rho, row["target"], caption=caption),
        ]
    return [section]
