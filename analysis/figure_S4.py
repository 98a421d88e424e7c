"""Figure S4: equation S21 against simulation, on the segregated cycle."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.formula_panels(run, "segregated"), "figure-S4")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
