"""What a run needs before it can iterate: a copy of Aᵀ, block sizes, draws and a schedule."""

from functools import cached_property

from gerk_cli.arrays import Array
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.axis import BLOCK_NORMS, norm_bytes
from gerk_cli.solvers.kaczmarz.draws import check_count
from gerk_cli.solvers.kaczmarz.iteration import Iteration
from gerk_cli.solvers.kaczmarz.kernels.side import Side, automatic_block_bytes, disk_block_size
from gerk_cli.solvers.kaczmarz.schedule import Schedule, is_very_tall
from gerk_cli.storage.opening import transposed
from gerk_cli.storage.store import Store


def is_extended(settings: Settings) -> bool:
    """Whether the method takes column steps."""
    return settings.method in ("gerk", "rek")


def block_bytes(rows: int, columns: int, itemsize: int, settings: Settings) -> int:
    """The memory for automatic blocks from disk. It counts with the vectors, so that it evicts nothing later."""
    lengths = (rows, columns) if is_extended(settings) else (columns,)
    return sum(automatic_block_bytes(length * itemsize) for length in lengths)


class Plan:
    """Makes its parts when they are first needed, so a restored run that is done reads nothing."""

    def __init__(self, operator: Stored, b: Array, settings: Settings) -> None:
        self.operator, self.b, self.settings = operator, b, settings
        check_count(settings.row_probs, operator.m, settings.row_block or 1, "row")
        check_count(settings.col_probs, operator.n, settings.col_block or 1, "column")
        self._made: tuple[object, tuple[Iteration, Schedule]] | None = None

    @cached_property
    def can_skip_survey(self) -> bool:
        """Whether iterations can start with no pass before them."""
        settings = self.settings
        return (
            is_very_tall(self.operator, settings)
            and settings.sampling != "norm"
            and (settings.row_probs is None or bool(settings.row_probs.all()))
            and OBJECTIVES[settings.f.name].is_settled(settings.f)
            and bool(self.b.any(axis=1).all())
        )

    @cached_property
    def _flipped(self) -> Store | None:
        return (
            transposed(self.operator.store, self.operator.workspace) if is_extended(self.settings) else None
        )

    def check_memory(self) -> None:
        """Refuses a cap that is too small for the row blocks before anything is read or copied."""
        store, workspace = self.operator.store, self.operator.workspace
        side = Side(store, _size(store, self.settings.row_block, self.settings.row_probs), workspace.observer)
        if side.size > 1 and norm_bytes(side) > workspace.spare:
            workspace.claim(BLOCK_NORMS, norm_bytes(side))

    def block_sizes(self) -> tuple[int, int]:
        """Single lines from memory, as in the paper; from disk, enough of them to repay a seek."""
        settings, flipped = self.settings, self._flipped
        columns = 1 if flipped is None else _size(flipped, settings.col_block, settings.col_probs)
        return _size(self.operator.store, settings.row_block, settings.row_probs), columns

    def parts(self, row_size: int, column_size: int) -> tuple[Iteration, Schedule]:
        key = (row_size, column_size, self.operator.surveyed is None)
        if self._made is None or self._made[0] != key:
            iteration = Iteration(self.operator, self._flipped, key[:2], self.b, self.settings)
            held = sum(axis.side.held_bytes for axis in iteration.axes)
            counted = block_bytes(self.operator.m, self.operator.n, self.b.itemsize, self.settings)
            self.operator.workspace.claim("blocks of A", max(held - counted, 0))
            self._made = key, (iteration, Schedule(self.operator, iteration, self.settings, len(self.b)))
        return self._made[1]


def _size(store: Store, asked: int | None, probabilities: Array | None) -> int:
    return asked or (1 if store.resident or probabilities is not None else disk_block_size(store))
