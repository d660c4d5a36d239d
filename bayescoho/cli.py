"""The command line: arguments in, messages out.

Each command imports its workflow when it runs, so that `--help` answers at once.
"""

import functools
import gc
import importlib
import inspect
import io
import logging
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayescoho import __version__
from bayescoho.errors import InputError, Question
from bayescoho.runtime.progress import insistent_interrupts, progress

if TYPE_CHECKING:
    from bayescoho.results.result import Summary

BAD_INPUT = 2
NOT_CONVERGED = 3

app = typer.Typer(
    help="How much harvest can a salmon population bear, and how sure are we?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Source = Annotated[
    str,
    typer.Argument(
        help="A data file, a study file, or a bundled study: soncc, oregon-coast, soncc-ocn, lakes or steelhead."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Folder for the results. Default: results/<study>/<command>."),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Print every table and note.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Refit on this Dask cluster.")
]
Survival = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Marine survival by brood: brood_year,index.")
]

# The flags that stand for settings: the type of each, an example, and its help.
_FLAGS = {
    "seed": (int, "N", "Seed of every random number."),
    "curve": (str, "NAME", "hockey-stick, beverton-holt or ricker."),
    "rates": (str, "0,0.07,0.13", "Constant harvest rates to try."),
    "ages": (str, "3=0.9,4=0.1", "Share of a brood that returns at each age."),
    "paths": (int, "N", "Futures for each population, rule and estimate."),
    "through": (int, "YEAR", "Ignore later data."),
    "column": (list[str], "spawners=Esc", "Which heading fills a column. Repeatable."),
    "sheet": (str, "NAME", "The workbook's sheet."),
    "where": (list[str], "Species=Coho", "Keep only the rows with this label. Repeatable."),
    "missing": (list[str], "DNS", "Another code for an unknown value. Repeatable."),
    "settings": (list[str], "model.drift=off", "Set any key of the study. Repeatable."),
}
_READING = ("through", "column", "sheet", "where", "missing")

type Command = Callable[..., None]


def _command(*flags: str) -> Callable[[Command], Command]:
    """Register a command whose `**flags` are these, and `--set`."""

    def register(function: Command) -> Command:
        *parameters, _ = inspect.signature(function).parameters.values()
        for name in (*flags, "settings"):
            kind, example, meaning = _FLAGS[name]
            flag = "--set" if name == "settings" else f"--{name}"
            option = typer.Option(None, flag, metavar=example, help=meaning)
            kinds = kind | None
            parameters.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kinds
                )
            )

        @functools.wraps(function)
        def command(**arguments: Any) -> None:
            with progress("Starting"):  # every command needs this, and it takes a second or two
                importlib.import_module("bayescoho.workflows.sources")
            with _showing_what_is_read():
                _run_or_ask(function, arguments)

        vars(command)["__signature__"] = inspect.Signature(parameters)
        return app.command()(command)

    return register


@contextmanager
def _showing_what_is_read() -> Iterator[None]:
    """Print what was read as soon as it is known, and not again for each refit."""
    log, handler = logging.getLogger("bayescoho.read"), logging.StreamHandler()
    is_first = iter([True])
    handler.addFilter(lambda record: next(is_first, False))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _run_or_ask(command: Command, arguments: dict[str, Any]) -> None:
    """Run a command. If its data raise a question, a person at a terminal may say yes to it."""
    try:
        return command(**arguments)
    except Question as question:
        text, flags, proposal = question.text, question.flags, question.proposal
    print(text, file=sys.stderr)
    if not proposal:
        raise typer.Exit(BAD_INPUT)
    print(f"\nIf that is right, this reads it so:\n\n  {_command_line(flags)}\n", file=sys.stderr)
    if not _is_terminal():
        raise typer.Exit(BAD_INPUT)
    if not _says_yes("Go on as proposed?"):
        print("Change the command above, and run it.", file=sys.stderr)
        raise typer.Exit(BAD_INPUT)
    settings = [*(arguments["settings"] or ())]
    settings += [value for flag, value in pairwise(flags) if flag == "--set"]
    arguments |= proposal | {"settings": settings}
    _offer_study(command, arguments)
    return command(**arguments)


def _is_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


def _says_yes(question: str) -> bool:
    # Not `input`, which writes to standard output, where the tidy table may be going to a file.
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _command_line(flags: list[str]) -> str:
    """Return the command as it was typed, with `flags` in place of any that they overrule."""
    roles = {value.split("=")[0] for flag, value in pairwise(flags) if flag == "--column"}
    words: list[str] = []
    for word in sys.argv[1:]:
        for part in word.split("=", 1) if word.startswith("--column=") else [word]:
            if words[-1:] == ["--column"] and part.split("=")[0].strip() in roles:
                words.pop()
            else:
                words.append(part)
    return " ".join(map(_quoted, ["bayescoho", *words, *flags]))


def _quoted(word: str) -> str:
    """Quote an argument, where possible in the double marks that every shell knows."""
    if re.search(r'["$`!]|\\$', word):
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.=+:/,-]+", word) else f'"{word}"'


def _offer_study(command: Command, arguments: dict[str, Any]) -> None:
    from bayescoho.results.writing import safe_name
    from bayescoho.workflows.init import init

    source = Path(arguments.get("source", ""))
    study = Path(f"{safe_name(source.stem)}.toml")
    is_data = source.is_file() and source.suffix.lower() != ".toml"
    if not is_data or study.exists() or command.__name__ == "init":
        return
    if _says_yes(f"Save that as {study}, so as not to be asked again?"):
        init(str(source), **{flag: arguments[flag] for flag in _FLAGS if flag in arguments})
        print(f"Saved. Next time, give {study} in place of {source.name}.", file=sys.stderr)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayescoho {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@_command("seed", "curve", "rates", "ages", "paths", *_READING)
def assess(
    source: Source,
    since: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="An earlier run's results: say what changed, and why.")
    ] = None,
    out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Read, fit, check, project and report: the main job."""
    from bayescoho.workflows.assess import assess

    _finish(assess(source, out=out, since=since, **flags), verbose)


@_command("seed", "curve", "ages", *_READING)
def fit(source: Source, out: Out = None, verbose: Verbose = False, **flags: Any) -> None:
    """Fit the spawner-recruit model and check it."""
    from bayescoho.workflows.fit import fit_and_write
    from bayescoho.workflows.sources import load_inputs

    _finish(fit_and_write(load_inputs(source, **flags), out), verbose)


@_command("seed", "curve", "rates", "ages", "paths", "column", "sheet", "where", "missing")
def project(
    fit: Annotated[list[Path], typer.Argument(metavar="FIT.nc", help="A saved fit, or draws from Stan, JAGS or PyMC as CSV or NetCDF. Several files are several chains.")],
    study: Annotated[Path | None, typer.Option(metavar="FILE", help="A study with another scenario.")] = None,
    out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Project a saved fit or outside draws, with no sampling."""
    from bayescoho.workflows.project import project_and_write

    _finish(project_and_write(fit, study, out, **flags), verbose)


@_command("ages", *_READING)
def read(
    source: Annotated[str, typer.Argument(help="A data file, or a study that names its data.")],
    verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Print the tidy table as CSV, and what was assumed."""
    from bayescoho.results.writing import csv_text
    from bayescoho.tables.read import WHAT_WAS_READ
    from bayescoho.workflows.sources import read_table

    table = read_table(source, **flags)
    for note in table.attrs.pop("notes"):
        if note.code != WHAT_WAS_READ:
            print(f"Note: {note}", file=sys.stderr)
    # UTF-8 whatever the console, since this is usually sent to a file.
    sys.stdout.buffer.write(csv_text(table).encode())
    sys.stdout.flush()


@_command("seed", "curve", "rates", "ages", "paths", *_READING)
def init(
    source: Source,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the study.")] = None,
    verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Write a commented study for a data file, or copy a bundled study."""
    from bayescoho.workflows.init import init

    study = init(source, out, **flags)
    print(f"Wrote {study}. Read it through, then run: bayescoho assess {study}")


@_command("seed", "curve", "rates", "ages", "paths", *_READING)
def compare(
    source: Source,
    holdout_from: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Fit the earlier years and forecast the rest.")
    ] = None,
    out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Rank curves or models by predictive skill."""
    from bayescoho.workflows.compare import compare

    _finish(compare(source, out=out, holdout_from=holdout_from, **flags), verbose)


@_command("seed", "curve", "rates", "ages", "paths", *_READING)
def calibrate(
    source: Source,
    datasets: Annotated[int | None, typer.Option(metavar="N", help="Data sets to simulate and refit.")] = None,
    truth_curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate from this curve, not the fitted one.")
    ] = None,
    scheduler: Scheduler = None, out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Refit simulated data to show whether intervals and risks hold."""
    from bayescoho.workflows.calibrate import calibrate

    summary = calibrate(
        source, out=out, datasets=datasets, truth_curve=truth_curve, scheduler=scheduler, **flags
    )
    _finish(summary, verbose)


@_command("seed", "curve", "ages", "paths", *_READING)
def backtest(
    source: Source,
    origins: Annotated[
        str | None, typer.Option(metavar="2005,2010-2015", help="Starting years: the last that each refit sees.")
    ] = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="The most years ahead to score.")] = None,
    scheduler: Scheduler = None, out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Refit earlier years to show whether the stated risks came true."""
    from bayescoho.workflows.backtest import backtest

    summary = backtest(
        source, out=out, origins=origins, horizon=horizon, scheduler=scheduler, **flags
    )
    _finish(summary, verbose)


@_command("seed", "ages", "paths", *_READING)
def criteria(
    name: Annotated[str, typer.Argument(metavar="SET", help="oregon-coast, lakes, steelhead or analytic.")],
    source: Source, survival: Survival = None, out: Out = None, verbose: Verbose = False,
    **flags: Any,
) -> None:  # fmt: skip
    """Apply an agency's criteria, with the probability of each verdict."""
    from bayescoho.workflows.criteria import criteria_inputs, judge_and_write

    _finish(judge_and_write(name, criteria_inputs(name, source, survival, **flags), out), verbose)


@_command("seed", "paths")
def reproduce(
    name: Annotated[str, typer.Argument(help="soncc, oregon-coast, lakes or steelhead.")],
    survival: Survival = None, out: Out = None, verbose: Verbose = False, **flags: Any,
) -> None:  # fmt: skip
    """Set our value beside each published one."""
    from bayescoho.workflows.reproduce import reproduce

    _finish(reproduce(name, survival=survival, out=out, **flags), verbose)


def _finish(result: "Summary", verbose: bool) -> None:
    from bayescoho.report.terminal import print_result

    print_result(result, verbose)
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # The matrices here are small, and the cores are better spent on chains and paths.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and compiling make many objects that last, and the collector would visit them too often.
    gc.set_threshold(50_000)
    try:
        with insistent_interrupts():
            app(prog_name="bayescoho")
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename or 'A file'}: {error.strerror or error}. Check the disk and its permissions."
    except MemoryError:
        message = "The machine ran out of memory. Lower --paths, or the draws in [model.sampler]."
    finally:
        gc.freeze()  # the last collection, at exit, would take seconds after compiling
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
