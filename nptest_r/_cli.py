"""The nptest-r command."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from . import __version__, r
from ._compare import compare_curves
from ._core.fit.covariance_spec import VARIANCES
from ._core.response.family import FAMILIES
from ._core.testing.distance import NORMS
from ._core.testing.settings import CALIBRATION_CHOICES
from ._core.testing.statistics import METHODS
from ._errors import InputError, RError
from ._files.reader import read_table
from ._files.request import Request, Roles
from ._files.times import axis_limits
from ._input import formula as fm
from ._models import wording
from ._models.plan import MODEL_OPTIONS, TEST_OPTIONS
from ._models.spline import SmoothingSpline

_MODEL = tuple(name for name in MODEL_OPTIONS if name != "covariates") + ("subset",)
_OWN = {
    "test": ("null", "term", *TEST_OPTIONS),
    "compare": ("by", "null", "reference", "alpha", "n_resamples", "rng"),
    "fit": ("h", "lam", "df"),
    "cross-check": ("package", "criterion"),
}
_READING = ("encoding", "delimiter", "decimal", "date_format", "table")
_OUT_OF_MEMORY = (
    "There is not enough memory for this. Use fewer rows, covariates or factor levels, or save "
    "only the columns that you need."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _delimiter(text: str) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, 'tab' or 'space'")
    return character


def _add_shared(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file",
        type=Path,
        help="CSV, TSV, xlsx, rds, rda, Parquet, Feather, dta or sav, compressed or not; - for stdin",
    )
    command.add_argument(
        "formula", help="such as 'y ~ x' or 'log(y) ~ s(x) + s(w) + z'; it is run as Python"
    )
    command.add_argument(
        "--plot", type=Path, metavar="IMAGE", help="save the plot, as .png, .pdf or .svg"
    )
    model = command.add_argument_group("model")
    model.add_argument("--m", type=int, help="order of the penalty, 1 to 4 (default 2)")
    model.add_argument("--weights", metavar="COLUMN", help="inverse variances")
    model.add_argument(
        "--periodic", action="store_true", help="the curve repeats, with --domain as its period"
    )
    model.add_argument(
        "--domain",
        nargs=2,
        type=_number_or_word,
        metavar=("LOW", "HIGH"),
        help="default: the range of x",
    )
    model.add_argument("--sigma", type=float, help="the error's standard deviation, if known")
    model.add_argument("--errors", choices=("gaussian", "logistic", "hypsecant"))
    model.add_argument(
        "--family", choices=tuple(FAMILIES), help="for a binary, count or skewed response"
    )
    model.add_argument(
        "--offset", metavar="EXPRESSION", help="a column, or such as 'log(exposure)'"
    )
    model.add_argument(
        "--variance", choices=VARIANCES, help="default auto: the test lets the data decide"
    )
    model.add_argument(
        "--correlation", choices=("ar1", "ar"), help="serial correlation of the errors"
    )
    model.add_argument(
        "--time", metavar="COLUMN", help="orders the rows for --correlation; default x"
    )
    model.add_argument(
        "--groups",
        metavar="COLUMN",
        action="append",
        help="each row's subject or cluster; repeat it for a combination of columns",
    )
    sampling = command.add_argument_group("sampling")
    sampling.add_argument(
        "--sampling-weights", metavar="COLUMN", help="a survey's; --groups are its units"
    )
    sampling.add_argument("--strata", metavar="COLUMN", action="append", help="a survey's strata")
    sampling.add_argument(
        "--frequency-weights", metavar="COLUMN", help="how many rows each stands for"
    )
    sampling.add_argument(
        "--subset", metavar="CONDITION", help="such as 'age >= 20'; it keeps a survey's design"
    )
    reading = command.add_argument_group("reading the file (needed only when a message asks)")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    reading.add_argument(
        "--date-format",
        metavar="FORMAT",
        help="such as %%d/%%m/%%Y or %%Y%%m%%d; none keeps numbers as numbers",
    )
    reading.add_argument(
        "--table",
        metavar="NAME",
        help="the sheet of a workbook, table of an rda file or file of a zip",
    )


def _add_report(command: argparse.ArgumentParser) -> None:
    report = command.add_argument_group("reporting the curve")
    report.add_argument(
        "--at", nargs="+", type=_number_or_word, metavar="X", help="list the effect at these values"
    )
    report.add_argument(
        "--reference",
        type=_number_or_word,
        metavar="X",
        help="the value that effects are against (default: the median); --plot then draws the effect",
    )
    report.add_argument("--exponentiate", action="store_true", help="give odds or rate ratios")
    report.add_argument(
        "--simultaneous", action="store_true", help="intervals that hold at all of --at at once"
    )
    report.add_argument("--trends", action="store_true", help="list where it rises and falls")


def _parser() -> _Parser:
    parser = _Parser(
        prog="nptest-r", description="Is this relationship really a line, or this curve?"
    )
    parser.add_argument("--version", action="version", version=f"nptest-r {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.add_argument(
            "--json", action="store_true", help="print strict JSON in place of the summary"
        )
        if name in _OWN:
            _add_shared(added)
        return added

    test = command("test", "test the shape of a curve")
    test.add_argument(
        "--null",
        type=_number_or_word,
        help="linear (default), constant, quadratic, cubic, '~ x + log(x)' or a number",
    )
    test.add_argument("--term", metavar="NAME", help="which curve to test, if there are several")
    test.add_argument("--method", choices=tuple(METHODS))
    test.add_argument(
        "--h", type=_number_or_word, help="adaptive (default), fs, gcv, gml or a number"
    )
    test.add_argument("--calibration", choices=CALIBRATION_CHOICES)
    test.add_argument(
        "--beta", type=float, help="the type II error that h_FS aims at (default 0.05)"
    )
    test.add_argument("--radius", type=float, help="the roughness that h_FS aims at (default 1)")
    test.add_argument("--norm", choices=NORMS)
    compare = command("compare", "test whether groups have the same curve")
    compare.add_argument("--by", metavar="COLUMN", required=True, help="each row's group")
    compare.add_argument("--null", choices=("equal", "parallel"), help="default equal")
    for each in (test, compare):
        each.add_argument("--alpha", type=float, help="the level (default 0.05)")
        each.add_argument("--n-resamples", type=int, metavar="N", help="default 9999")
        each.add_argument("--rng", type=int, metavar="SEED", help="default 0")
    fit = command("fit", "fit a smoothing spline")
    fit.add_argument("--h", type=_number_or_word, help="gcv (default), gml, ubr, fs or a number")
    fit.add_argument("--lam", type=float, help="the penalty's weight, in place of --h")
    fit.add_argument("--df", type=float, help="the degrees of freedom, in place of --h")
    fit.add_argument("--term", metavar="NAME", help="which curve to report, if there are several")
    for each in (test, fit):
        _add_report(each)
    compare.add_argument(
        "--reference", metavar="LABEL", help="the group to compare the others with"
    )
    compare.add_argument("--pairs", action="store_true", help="test each pair of groups too")
    compare.add_argument(
        "--at", nargs="+", type=_number_or_word, metavar="X", help="list the gaps there"
    )
    check = command("cross-check", "compare the native fit with R's; exit status 1 if they differ")
    check.add_argument("--package", choices=("gss", "assist"))
    check.add_argument("--criterion", choices=("gcv", "gml"))
    command("status", "report on R, rpy2, gss and assist")
    return parser


def _given(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The options that were set; the library supplies the defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _request(options: argparse.Namespace) -> Request:
    names, factors = fm.mentioned(options.formula)
    roles = Roles.of(options.formula)
    numbers = _given(options, ("weights", "time", "sampling_weights", "frequency_weights")).values()
    may_be_factors = roles.covariates - {*numbers}
    if options.family == "binomial" and roles.response:
        may_be_factors |= {roles.response}
    if options.offset:
        names += fm.mentioned(f"offset ~ I({options.offset})")[0][1:] or ["offset"]
    factor_options = *(options.groups or ()), *(options.strata or ()), getattr(options, "by", None)
    labels = [name for name in factor_options if name]
    if options.subset:
        chosen = fm.mentioned(f"subset ~ I({options.subset})")[0][1:]
        names, may_be_factors = names + chosen, may_be_factors | {*chosen} - {*names}
    factors |= set(labels) - set(names)
    names = list(dict.fromkeys([*names, *numbers, *labels]))
    quoted = frozenset(re.findall(r"""["']([^"']*)["']""", f"{options.formula} {options.subset}"))
    reading = _given(options, (*_READING, "time"))
    return Request(names, factors, roles, quoted, may_be_factors, **reading)


def _analyse(options: argparse.Namespace) -> Any:
    request = _request(options)
    data = read_table(options.file, request)
    for note in request.notes:
        _say(f"note: {note}")
    if options.domain and request.roles.curves:
        options.domain = axis_limits(options.domain, data[request.roles.curves[0]])
    own = _given(options, _OWN[options.command])
    if options.command == "compare":
        return compare_curves(options.formula, data, **own, **_given(options, _MODEL))
    model = SmoothingSpline.from_formula(options.formula, data, **_given(options, _MODEL))
    if options.command == "cross-check":
        return r.cross_check(model, **own)
    return model.test(**own) if options.command == "test" else model.fit(**own)


def _tables(result: Any, options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """Those that were asked for beside the summary."""
    tables: dict[str, pd.DataFrame] = {}
    if options.command == "compare":
        tables |= {"departure": result.departure(options.at)} if options.at else {}
        tables |= {"pairs": result.pairs} if options.pairs else {}
    elif options.command in ("test", "fit"):
        level = {"alpha": getattr(result, "alpha", 0.05)}
        if options.at or options.simultaneous or not options.plot and _effect_options(options):
            kind = _effect_options(options) | {"simultaneous": options.simultaneous}
            tables["effect"] = result.effect(options.term, options.at, **kind, **level)
        if options.trends:
            tables["trends"] = result.trends(options.term, **level)
    return tables


def _effect_options(options: argparse.Namespace) -> dict[str, Any]:
    if options.command not in ("test", "fit"):
        return {}
    return _given(options, ["reference"]) | ({"exponentiate": True} if options.exponentiate else {})


def _printed(result: Any, options: argparse.Namespace) -> str:
    tables = _tables(result, options)
    if options.json:
        rows = {name: wording.json_ready(each.to_dict("records")) for name, each in tables.items()}
        return json.dumps(result.to_dict() | rows, allow_nan=False, indent=2)
    parts = [str(result if isinstance(result, r.Status) else result.summary())]
    for name, table in tables.items():
        shown = table.iloc[:: len(table) // 10] if name == "effect" and not options.at else table
        text = shown.to_string(index=False, float_format="{:.5g}".format) if len(table) else "none"
        against = f", against {table.attrs['reference']}" if table.attrs else ""
        parts.append(f"{name.capitalize()}{against}:\n{text}")
    return "\n\n".join(parts)


def _save_plot(result: Any, options: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("Agg")
    term = _given(options, ["term"]) if options.command == "fit" else {}
    result.plot(**term, **_effect_options(options)).savefig(options.plot, dpi=150)


def _run(arguments: Sequence[str] | None) -> int:
    options = _parser().parse_args(arguments)
    plot = getattr(options, "plot", None)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise InputError(f"--plot needs a name that ends in .png, .pdf or .svg; got {str(plot)!r}.")
    with redirect_stdout(sys.stderr):  # whatever R prints must not mix with the result
        result = r.status() if options.command == "status" else _analyse(options)
        text = _printed(result, options)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    if plot:
        _save_plot(result, options)
    return 0 if getattr(result, "passed", True) else 1


def _say(message: Any) -> None:
    print("nptest-r:", " ".join(str(message).split()), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for a result, 1 for a failed cross-check, 2 for a mistake in the input."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            return _run(arguments)
        except BrokenPipeError:
            sys.stdout = None  # or Python would complain again when it flushes at exit
            return 141
        except KeyboardInterrupt:
            return 130
        except (InputError, RError) as error:
            cause = re.sub(r"\b(term|lam)=(?!\w)", r"--\1", str(error))
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except MemoryError:
            cause = _OUT_OF_MEMORY
    _say(f"error: {cause}")  # by now the traceback has let go of whatever filled the memory
    return 2
