"""Figure S5: periodic landscapes of the cycle."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.gallery(run, "cycle:100", mixed=False, columns=3), "figure-S5")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
