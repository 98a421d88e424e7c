"""What jobs, result files and commands know about one kind of task.

A module that describes a kind must not import Numba, as reading a result needs no compiler. So
``TaskKind.task`` imports what computes.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.tasks.protocol import Choices, Scalar, Summary, Task
from hpcoop.tasks.work import Work

Options = Mapping[str, Any]  # a job's table, such as [fixation], with its defaults filled in
Columns = dict[str, NDArray[Any]]  # of one table, all equally long
Row = Mapping[str, Any]  # the values of one point, by column


class TaskKind(ABC):
    """A kind needs ``request``, ``columns``, ``task``, ``title`` and ``cells``.

    Attributes
    ----------
    request : dataclass
        Its fields are the keys of the job's table, and making one checks them.
    adjustable : tuple of str
        The options that may change when a job is extended. See also ``left_out``.
    columns : mapping
        The numbers and words of a point's summary. Each has the value that stands for "not
        known", which also gives its type and is what an older file without it reads as. A
        finished point whose ``converged`` is False is flagged, with the words of ``remedy``.
    array_columns : mapping
        The same for the arrays of a summary, which are equally long within a point. The table of
        ``Results`` then has a row for each of their entries.
    leading : tuple of str
        The columns that come first in that table. The default is the method, then all the above.
    has_baseline : bool
        Whether it is also computed where the landscape has no effect, for ``derived`` to compare.
    points_group : str
        The HDF5 group of ``columns`` if there are ``array_columns``. The default is NAME_points.
    """

    request: ClassVar[type[Any]]
    adjustable: ClassVar[tuple[str, ...]] = ()
    columns: ClassVar[Mapping[str, Scalar]]
    array_columns: ClassVar[Mapping[str, Scalar]] = {}
    leading: ClassVar[tuple[str, ...]] = ()
    has_baseline: ClassVar[bool] = False
    points_group: ClassVar[str] = ""
    remedy: ClassVar[str] = ""

    @abstractmethod
    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        """The work on a ``model``, with ``options`` as ``options_at`` gives them.

        ``choices`` is empty, or holds those of an earlier task, to be made again where possible.
        """

    @abstractmethod
    def title(self, row: Row) -> str:
        """The heading in ``hpcoop show``, given the first ``row``."""

    @abstractmethod
    def cells(self, row: Row) -> dict[str, str]:
        """What ``hpcoop show`` prints of a point, by heading. The heading "" holds remarks."""

    def shown_rows(self, table: Any) -> Any:
        """One row for each point, out of the pandas ``table`` of ``Results``."""
        return table.drop_duplicates("point", keep="last")

    def exported(self, table: Any) -> Any:
        """What ``hpcoop export`` writes of the pandas ``table`` of ``Results``."""
        return table

    def defaults(self) -> dict[str, Any]:
        """The keys of the job's table, with None for those that have no default."""
        return {
            field.name: None if field.default is dataclasses.MISSING else field.default
            for field in dataclasses.fields(self.request)
        }

    def checked(self, given: Options, points: int) -> dict[str, Any]:
        """All options, from those ``given`` in a job that has so many ``points``."""
        return dataclasses.asdict(self.request(**(self.defaults() | dict(given))))

    def shared_options(self, options: Options, models: Iterable[Model]) -> Options:
        """Values that replace some ``options`` at a baseline and all its points, the ``models``."""
        return {}

    def options_at(self, options: Options, model: Model) -> Options:
        """The ``options`` that hold for one ``model``. Equal models must get equal ones."""
        return options

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        """The adjustable option, if any, by which a job asks for less than has been ``found``.

        ``before`` and ``after`` are the options of the earlier and the later job. Such a job is
        refused, as the tables would lose work on this ``model``.
        """
        return None

    def is_met(self, options: Options, found: Row) -> bool:
        """Whether a finished point, as ``found``, is already all that new ``options`` ask for.

        It is then kept, rather than computed afresh, if this release cannot add to its blocks.
        """
        return False

    def derived(self, table: Columns, options: Options) -> Columns:
        """More columns, from the stored ``table`` and the job's ``options``.

        They are worked out again at each reading, and may replace stored ones.
        ``table["baseline"]`` gives the row of each point's baseline.
        """
        return {}

    def derived_from_arrays(self, arrays: Columns) -> Columns:
        """More columns of ``Results``, from the stored ``arrays``. The file does not hold them."""
        return {}

    def summary_without_engine(
        self, work: Work, options: Options, sites: int, choices: Choices
    ) -> tuple[bool, Summary] | None:
        """Whether the ``work`` is done, and its summary, if they can be told without a task.

        Bulky work that a killed sweep has left then stays readable when its engine is retired.
        ``options`` and ``choices`` are those of its task, on a graph of so many ``sites``.
        """
        return None

    def blank(self, options: Options) -> Summary:
        """The summary of no work under these ``options``, where it differs from the defaults."""
        return {}
