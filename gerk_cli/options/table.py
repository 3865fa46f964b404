"""The options of a solve, listed once for the Python call, the command line and the man page."""

import difflib
import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol, TypedDict, get_args

from gerk_cli.errors import InputError
from gerk_cli.options import values
from gerk_cli.options.values import or_auto
from gerk_cli.wording import printable


class Shaped(Protocol):
    """A NumPy array, a SciPy sparse array, an h5py data set, or what `open_matrix` returns."""

    @property
    def shape(self) -> Any: ...


Path = str | os.PathLike[str]
Data = Path | Shaped | Sequence[Any] | Mapping[str, Any]
Parameter = float | Literal["auto"] | None
Block = int | Literal["auto"] | None


@dataclass(frozen=True)
class Option:
    """A value that `read` checks, or a switch if there is no `metavar`."""

    metavar: str
    read: values.Reader
    help: str
    default: Any = None
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Choice:
    """Reads one of the names in `listed`, or in a registry that is imported on first use."""

    listed: tuple[str, ...] = ()
    registry: tuple[str, str] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        if self.registry is None:
            return self.listed
        return tuple(getattr(importlib.import_module(self.registry[0]), self.registry[1]))

    def __call__(self, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in self.names:
            raise ValueError("one of " + ", ".join(self.names))
        return value.lower()


def _choice(text: str, default: str, *listed: str, registry: tuple[str, str] | None = None) -> Option:
    return Option("NAME", Choice(listed, registry), text, default)


def _parameter(text: str, read: values.Reader = values.positive, *aliases: str) -> Option:
    return Option("V|auto", or_auto(read), text, "auto", aliases)


def _block(text: str) -> Option:
    return Option("N|auto", or_auto(values.counting), text, "auto")


def _file(text: str) -> Option:
    return Option("FILE", values.data, text)


def _switch(text: str) -> Option:
    return Option("", values.switch, text, False)


# fmt: off
class Options(TypedDict, total=False):
    """The keywords of `solve`. None stands for the default."""

    f: Annotated[str | None, _choice(
        "The objective, which says what a simple x is.", "l2", registry=("gerk_cli.functions", "CHOICES_OF_F"))]
    g: Annotated[str | None, _choice(
        "The misfit; huber and l1 resist outliers in b.", "l2", registry=("gerk_cli.functions", "MISFITS"))]
    lam: Annotated[Parameter, _parameter("The weight λ of the sparsity term of f.", values.non_negative, "--lambda")]
    eps: Annotated[Parameter, _parameter("ε of --g huber: a larger residual counts as an outlier.")]
    tau: Annotated[Parameter, _parameter("τ of --g huber: the weight of its quadratic term.")]
    f_eps: Annotated[Parameter, _parameter("ε of --f huber.")]
    f_tau: Annotated[Parameter, _parameter("τ of --f huber.")]
    groups: Annotated[int | Data | None, Option(
        "SIZE|FILE", values.size_or_data,
        "For --f group: consecutive groups of SIZE columns, or a file with one label for each column.")]
    shape: Annotated[tuple[int, ...] | str | None, Option(
        "AxBxC", values.shape,
        "x is an array of this shape, and is written as one. --f nuclear needs two axes.")]
    order: Annotated[str | None, _choice(
        "How x and b are flattened: C by rows, or F by columns as in MATLAB.", "c", "c", "f")]
    basis: Annotated[Data | None, Option(
        "dct|WAVELET|FILE", values.data,
        "x = Dc and f acts on c, where D is the cosine transform, a wavelet such as db4, or a matrix.")]
    real: Annotated[bool | None, _switch("x is real, although A or b is complex.")]

    alpha: Annotated[Parameter, Option(
        "V|auto", or_auto(values.non_negative),
        "Minimise the misfit plus this much of the penalty of --f; auto chooses it from the data.")]
    folds: Annotated[int | Data | None, Option(
        "K|FILE", values.size_or_data, "For --alpha auto: the number of folds, or a file with a label for each row.")]
    intercept: Annotated[bool | None, _switch("Fit a constant too, which is never penalised or bounded.")]
    standardize: Annotated[bool | None, _switch("f acts on columns of unit variance; x stays in your units.")]

    noise: Annotated[Parameter, Option(
        "V|auto", or_auto(values.non_negative), "Let Ax differ from the fitted data by this much, in the 2-norm.")]
    damp: Annotated[float | None, Option(
        "D", values.non_negative, "Trade f(x) against the squared misfit over 2D²; ridge regression for --f l2.")]
    refit: Annotated[bool | None, _switch("Solve again on the support that was found, which removes shrinkage.")]
    lower: Annotated[float | Data | None, Option(
        "V|FILE", values.number_or_data, "A lower bound on every entry of x, or a file with one for each.")]
    upper: Annotated[float | Data | None, Option("V|FILE", values.number_or_data, "An upper bound, in the same way.")]
    nonneg: Annotated[bool | None, _switch("The same as --lower 0.")]
    sum: Annotated[float | None, Option("V", values.finite, "The entries of x add up to this.")]
    weights: Annotated[Data | None, _file(
        "Multiply row i of A and of b by the i-th weight. In the shape of b, each column has its own weights.")]
    missing: Annotated[float | str | None, Option(
        "nan|V", values.number_or_nan, "Leave out the entries of b that are NaN, masked or equal to V.")]
    target: Annotated[str | None, Option(
        "COLUMN", values.name, "b is this column of A's table, and the other numeric columns are A.")]
    join: Annotated[bool | None, _switch("Keep only the rows whose names A and b share.")]
    transpose: Annotated[bool | None, _switch("The file holds the transpose of A.")]

    method: Annotated[str | None, _choice(
        "The method; all but the first are from the paper.", "accelerated",
        registry=("gerk_cli.solvers.registry", "METHODS"))]
    row_block: Annotated[Block, _block("The rows in a block.")]
    col_block: Annotated[Block, _block("The columns in a block.")]
    sampling: Annotated[str | None, _choice(
        "How the paper's methods draw blocks.", "uniform", "uniform", "norm", "shuffle", "cyclic")]
    row_probs: Annotated[Data | None, _file("The probability of drawing each block of rows.")]
    col_probs: Annotated[Data | None, _file("The probability of drawing each block of columns.")]
    step: Annotated[str | None, _choice(
        "The column step of the paper's methods.", "constant", "constant", "adaptive", "exact")]
    seed: Annotated[int | None, Option(
        "N", values.natural, "The same seed, inputs and options give the same x.", 0)]

    stop: Annotated[str | None, _choice(
        "Stop on the optimality conditions of both stages, on the relative residual, on the relative change in x, "
        "or only at a limit.", "optimality", "optimality", "residual", "change", "none")]
    tol: Annotated[float | None, Option("T", values.fraction, "The relative tolerance of that rule.", 1e-6)]
    max_iter: Annotated[int | None, Option(
        "N", values.counting, "A limit on iterations. With no limit of any kind, a finite default applies.")]
    max_passes: Annotated[float | None, Option("N", values.positive, "A limit on passes over A.")]
    max_time: Annotated[float | str | None, Option(
        "TIME", values.duration, "A limit on the time of this run, such as 90s, 10m or 2h.")]

    memory: Annotated[int | str | None, Option(
        "SIZE", values.size,
        "A cap on the peak resident memory of the process, such as 512M or 8G. By default it follows the limit of "
        "the job or machine.")]
    threads: Annotated[int | None, Option("N", values.counting, "The threads to use; by default, the CPUs granted.")]
    scratch: Annotated[Path | None, Option(
        "DIR", values.path, "The folder for temporary copies; by default, one on real disk.")]
    mpi: Annotated[bool | None, _switch("Split the rows of A over the ranks that mpiexec or srun started.")]
    checkpoint: Annotated[Path | None, Option(
        "FILE", values.path, "Save the state to FILE, and resume from it when it exists.")]
    checkpoint_every: Annotated[float | str | None, Option(
        "TIME", values.duration, "The time between checkpoints.", "10m")]

    output: Annotated[Path | None, Option(
        "FILE|-", values.path,
        "Where x goes: .npy, .npz, .h5, .mtx, .mat, .csv, .tsv, .txt, .parquet or .xlsx, or - for text on standard "
        "output. The default is x.npy.", aliases=("-o",))]
    names: Annotated[bool | None, _switch("Write the names of rows and columns into a format that usually has none.")]
    log: Annotated[Path | None, Option(
        "FILE|-", values.path,
        "The convergence log: .csv or .jsonl, or - for CSV on standard output. The default is the stem of the output "
        "and .log.csv.")]
    residuals: Annotated[Path | bool | None, Option(
        "FILE", values.switch_or_path, "Write b - Ax, which shows the outliers.")]
    std_errors: Annotated[Path | bool | None, Option(
        "FILE", values.switch_or_path, "Write the standard error of each entry of x.")]
    coefficients: Annotated[Path | None, Option("FILE", values.path, "With --basis, write c.")]
    path: Annotated[Path | None, Option(
        "FILE", values.path, "With --alpha auto, write a .csv or .jsonl table with a row for each α tried.")]
    reference: Annotated[Data | None, _file("A known solution; adds the relative error to the log and summary.")]
# fmt: on


OPTIONS: dict[str, Option] = {name: get_args(hint)[1] for name, hint in Options.__annotations__.items()}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def read_option(name: str, value: Any) -> Any:
    try:
        return OPTIONS[name].read(value)
    except ValueError as expected:
        raise InputError(f'{flag(name)} must be {expected}, not "{printable(str(value))}".') from None


class Request:
    """Options whose values have been checked one by one. `name in request` tells whether the user gave it."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        for name in options.keys() - OPTIONS.keys():
            hint = "".join(
                f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, OPTIONS, 1)
            )
            raise TypeError(f"solve() got an unexpected keyword argument {name!r}.{hint}")
        read = {name: read_option(name, value) for name, value in options.items() if value is not None}
        self._given = {name: value for name, value in read.items() if value is not False}

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def __getitem__(self, name: str) -> Any:
        default = OPTIONS[name].default
        return self._given.get(name, None if default is None else read_option(name, default))

    def unless_auto(self, name: str) -> Any:
        return None if self[name] == "auto" else self[name]
