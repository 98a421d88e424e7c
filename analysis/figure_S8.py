"""Figure S8: random landscapes of the torus."""

import layouts
import paper


def draw(run: paper.Run) -> None:
    run.save(layouts.gallery(run, "torus:10x10", mixed=True, columns=4), "figure-S8")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
