"""Figure S2: equation S19 against simulation, on the checkerboard cycle."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.formula_panels(run, "checkerboard"), "figure-S2")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
