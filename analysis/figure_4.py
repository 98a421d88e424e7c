"""Figure 4: rho/rho0 on the checkerboard."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.ratio_maps(run, "checkerboard"), "figure-4")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
