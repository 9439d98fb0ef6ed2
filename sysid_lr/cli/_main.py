"""The sysid-lr command: its grammar, and one line for whatever goes wrong."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from sysid_lr import __version__
from sysid_lr.cli._values import columns, missing_codes, option_value, setting

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
# Messages name the options of the Python functions. Here the user needs the flags.
_READING_OPTIONS = re.compile(
    r"(?<=[a-z] )(?:MaxBytes|MaxDepth|DecimalSeparator|NumHeaderLines|Variable|Encoding|Delimiter"
    r"|Uneven|MaxGap|TreatAsMissing|QualityFlags)\b"
)
_PROGRAM = "sysid-lr"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a channel's name must not fail in a narrow code page
            stream.reconfigure(errors="backslashreplace")
    try:
        # Warnings wait until the end, so that a failure leaves nothing but its own line.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            call = parser().parse_args(arguments)
            call.run(call)
            sys.stdout.flush()
    except _UsageError as error:
        return _fail(str(error), _MISUSED)
    except KeyboardInterrupt:
        return _fail("interrupted.", _INTERRUPTED)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (ValueError, TypeError, OSError) as error:
        return _fail(str(error), _FAILED)
    except Exception as error:
        return _fail(f"{type(error).__name__}: {error}", _FAILED)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0


# Each command imports what it needs, so that help and usage errors come at once.
def _fit(call: argparse.Namespace) -> None:
    """Fit a stable model to the signals in a file."""
    from sysid_lr.cli._fit import fit

    fit(call)


def _info(call: argparse.Namespace) -> None:
    """List the variables or the columns of a file."""
    from sysid_lr.cli._info import info

    info(call)


def _demo(call: argparse.Namespace) -> None:
    """Fit a simulated nonlinear plant, and write a plot and a .mat file."""
    from sysid_lr.cli._compile import compiling_meanwhile

    with compiling_meanwhile() as wait_for_kernels:
        from sysid_lr.cli._demo import demo

        demo(call, wait_for_kernels)


def _fail(message: str, status: int) -> int:
    _say("error", message)
    return status


def _say(kind: str, message: str) -> None:
    line = re.sub(r"([Ss])et Time to False", r"\1et --time to none", " ".join(message.split()))
    line = line.replace(
        "Give Ts, or name the time column with Time", "Give --ts, or name a column with --time"
    )
    line = line.replace("Inputs and Outputs", "--inputs and --outputs")
    line = _READING_OPTIONS.sub(lambda name: "-" + re.sub("([A-Z])", r"-\1", name[0]).lower(), line)
    print(f"{_PROGRAM}: {kind}: {line}", file=sys.stderr)


class _UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog=_PROGRAM, description="Identify provably stable models from measured data.")
    top.add_argument("--version", action="version", version=f"{_PROGRAM} {__version__}")
    commands = top.add_subparsers(required=True, metavar="{fit,info,demo}")

    def command(run: Any) -> argparse.ArgumentParser:
        subparser = commands.add_parser(run.__name__[1:], help=run.__doc__, description=run.__doc__)
        subparser.set_defaults(run=run)
        return subparser

    fitting = command(_fit)
    _add_signals(fitting)
    _add_model(fitting)
    _add_results(fitting)
    _add_file(fitting)
    _add_file(command(_info))
    command(_demo).add_argument("--folder", default=".", help="where to write the plot and the .mat file")
    return top


def _add_signals(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("signals").add_argument
    chosen: dict[str, Any] = {"nargs": "+", "action": "extend", "type": columns, "metavar": "COLUMN"}
    add("--inputs", help="columns or variables, by name or by number from 1", **chosen)
    add("--outputs", help="likewise; by default a MAT-file's record, or a table's last column", **chosen)
    add("--ts", "--Ts", type=float, help="the sample time, where the file has no time column")
    add("--time", metavar="COLUMN", help="the time column, or none")
    add("--variable", metavar="NAME", help="the variable of a MAT-file that holds the signals")
    add("--detrend", action="store_true", help="remove the means first, as a linear model needs")
    add("--validation", metavar="FILE", help="another record with the same columns, to score the model on")


def _add_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    add("--order", nargs="+", metavar="N", help="3, or a choice such as 2:5 or 2,4,8 (default: best)")
    add("--family", metavar="NAME", help="polynomial (default), network, or auto to choose among all")
    add("--degree", nargs="+", metavar="D", help="1 for a linear model (default), 3, 5,3,3 or auto")
    add("--input-degree", type=option_value, metavar="D", help="the degree in the inputs")
    add("--units", type=option_value, metavar="N", help="the units of a network (default: auto)")
    add("--stability", metavar="NAME", help="contracting (default), or bounded, which only cannot diverge")
    add("--max-gain", type=float, metavar="G", help="a certified limit on the incremental l2 gain")
    add(
        "--option",
        action="append",
        default=[],
        type=setting,
        metavar="NAME=VALUE",
        help="any option of lrest, such as Feedthrough=true; may be repeated",
    )
    add("--options", metavar="NAME", help="a struct in the MAT-file whose fields are options of lrest")


def _add_results(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("results").add_argument
    add("--out", metavar="FILE.mat", help="save the model there, as the variable model")
    add("--plot", metavar="FILE.png", help="draw the fit there; also .pdf or .svg")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_file(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="a .mat, CSV, TSV, text, .lvm or xlsx file")
    add = command.add_argument_group("reading the file").add_argument
    add("--sheet", help="the sheet of a workbook, by name or by number from 1")
    add("--delimiter", metavar="CHARACTER", help="where the one that is detected is wrong")
    add("--decimal-separator", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--num-header-lines", type=int, metavar="N", help="lines to skip unread")
    add(
        "--uneven", choices=["regrid", "error"], help="put uneven stamps on an even grid (default), or refuse"
    )
    add("--max-gap", type=float, metavar="N", help="the longest gap to bridge, in samples (default: 5)")
    add("--treat-as-missing", type=missing_codes, metavar="CODES", help="what stands for no value, or none")
    add("--quality-flags", choices=["on", "off"], help="whether columns of flags mark samples as missing")
    add("--max-bytes", type=float, metavar="N", help="the limit on the unpacked size (default: 2**30)")
    add("--max-depth", type=int, metavar="N", help="the limit on nesting (default: 64)")
