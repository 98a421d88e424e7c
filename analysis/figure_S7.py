"""Figure S7: patterned landscapes of the torus."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.gallery(run, "torus:10x10", mixed=False, columns=5), "figure-S7")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
