"""Figure 3: rho/rho0 on the segregated landscape."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.ratio_maps(run, "segregated"), "figure-3")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
