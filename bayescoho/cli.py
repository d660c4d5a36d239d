"""The command line: arguments in, messages out.

Each command imports its workflow when it runs, so that `--help` answers at once.
"""

import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayescoho import __version__
from bayescoho.errors import InputError
from bayescoho.runtime.interrupts import insistent_interrupts

if TYPE_CHECKING:
    from bayescoho.results.assessment import Assessment
    from bayescoho.results.summary import Summary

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
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed of every random number.")]
Curve = Annotated[
    str | None, typer.Option(metavar="NAME", help="hockey-stick, beverton-holt or ricker.")
]
Rates = Annotated[
    str | None, typer.Option(metavar="0,0.07,0.13", help="Constant harvest rates to try.")
]
Ages = Annotated[
    str | None,
    typer.Option(metavar="3=0.9,4=0.1", help="Share of a brood that returns at each age."),
]
Paths = Annotated[
    int | None, typer.Option(metavar="N", help="Futures for each population, rule and estimate.")
]
Through = Annotated[int | None, typer.Option(metavar="YEAR", help="Ignore later data.")]
Column = Annotated[
    list[str] | None,
    typer.Option(metavar="spawners=Esc", help="Which heading fills a column. Repeatable."),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Print every table and note.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Refit on this Dask cluster.")
]
Survival = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Marine survival by brood: brood_year,index.")
]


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


@app.command()
def assess(
    source: Source, out: Out = None, seed: Seed = None, curve: Curve = None, rates: Rates = None,
    ages: Ages = None, paths: Paths = None, through: Through = None, column: Column = None,
    sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Read, fit, check, project and report: the main job."""
    from bayescoho.workflows.assess import assess

    assessment = assess(
        source, out=out, seed=seed, curve=curve, rates=rates, ages=ages, paths=paths,
        through=through, column=column, sheet=sheet,
    )  # fmt: skip
    _finish_assessment(assessment, verbose)


@app.command()
def fit(
    source: Source, out: Out = None, seed: Seed = None, curve: Curve = None, ages: Ages = None,
    through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Fit the spawner-recruit model and check it."""
    from bayescoho.workflows.fit import fit_and_write
    from bayescoho.workflows.sources import load_inputs

    inputs = load_inputs(
        source, seed=seed, curve=curve, ages=ages, through=through, column=column, sheet=sheet
    )
    _finish_assessment(fit_and_write(inputs, out), verbose)


@app.command()
def project(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit, or draws from Stan, JAGS or PyMC as CSV or NetCDF.")],
    study: Annotated[Path | None, typer.Option(metavar="FILE", help="A study with another scenario.")] = None,
    out: Out = None, seed: Seed = None, rates: Rates = None, ages: Ages = None, paths: Paths = None,
    curve: Curve = None, verbose: Verbose = False,
) -> None:  # fmt: skip
    """Project a saved fit or outside draws, with no sampling."""
    from bayescoho.workflows.project import project_and_write

    assessment = project_and_write(
        fit, study, out, seed=seed, rates=rates, ages=ages, paths=paths, curve=curve
    )
    _finish_assessment(assessment, verbose)


@app.command()
def read(
    file: Annotated[str, typer.Argument(help="A data file, or a study that names its data.")],
    ages: Ages = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Print the tidy table as CSV, and what was assumed."""
    from bayescoho.results.spreadsheets import csv_text
    from bayescoho.workflows.sources import read_table

    table = read_table(file, ages=ages, through=through, column=column, sheet=sheet)
    for note in table.attrs.pop("notes"):
        print(f"Note: {note}", file=sys.stderr)
    # UTF-8 whatever the console, since this is usually sent to a file.
    sys.stdout.buffer.write(csv_text(table).encode())
    sys.stdout.flush()


@app.command()
def init(
    source: Source,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the study.")] = None,
    seed: Seed = None, curve: Curve = None, rates: Rates = None, ages: Ages = None,
    paths: Paths = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Write a commented study for a data file, or copy a bundled study."""
    from bayescoho.workflows.init import init

    study = init(
        source, out, seed=seed, curve=curve, rates=rates, ages=ages, paths=paths, through=through,
        column=column, sheet=sheet,
    )  # fmt: skip
    print(f"Wrote {study}. Read it through, then run: bayescoho assess {study}")


@app.command()
def compare(
    source: Source,
    holdout_from: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Fit the earlier years and forecast the rest.")
    ] = None,
    out: Out = None, seed: Seed = None, curve: Curve = None, rates: Rates = None, ages: Ages = None,
    paths: Paths = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Rank curves or models by predictive skill."""
    from bayescoho.workflows.compare import compare

    summary = compare(
        source, out=out, holdout_from=holdout_from, seed=seed, curve=curve, rates=rates, ages=ages,
        paths=paths, through=through, column=column, sheet=sheet,
    )  # fmt: skip
    _finish_summary(summary, verbose)


@app.command()
def calibrate(
    source: Source,
    datasets: Annotated[int | None, typer.Option(metavar="N", help="Data sets to simulate and refit.")] = None,
    truth_curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate from this curve, not the fitted one.")
    ] = None,
    scheduler: Scheduler = None,
    out: Out = None, seed: Seed = None, curve: Curve = None, rates: Rates = None, ages: Ages = None,
    paths: Paths = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Refit simulated data to show whether intervals and risks hold."""
    from bayescoho.workflows.calibrate import calibrate

    summary = calibrate(
        source, out=out, datasets=datasets, truth_curve=truth_curve, scheduler=scheduler, seed=seed,
        curve=curve, rates=rates, ages=ages, paths=paths, through=through, column=column, sheet=sheet,
    )  # fmt: skip
    _finish_summary(summary, verbose)


@app.command()
def backtest(
    source: Source,
    origins: Annotated[
        str | None, typer.Option(metavar="2005,2010-2015", help="Starting years: the last that each refit sees.")
    ] = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="The most years ahead to score.")] = None,
    scheduler: Scheduler = None, out: Out = None, seed: Seed = None, curve: Curve = None, ages: Ages = None,
    paths: Paths = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Refit earlier years to show whether the stated risks came true."""
    from bayescoho.workflows.backtest import backtest

    summary = backtest(
        source, out=out, origins=origins, horizon=horizon, scheduler=scheduler, seed=seed,
        curve=curve, ages=ages, paths=paths, through=through, column=column, sheet=sheet,
    )  # fmt: skip
    _finish_summary(summary, verbose)


@app.command()
def criteria(
    name: Annotated[str, typer.Argument(metavar="SET", help="oregon-coast, lakes, steelhead or analytic.")],
    source: Source, survival: Survival = None, out: Out = None, seed: Seed = None, ages: Ages = None,
    paths: Paths = None, through: Through = None, column: Column = None, sheet: Sheet = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Apply an agency's criteria, with the probability of each verdict."""
    from bayescoho.report.terminal import print_verdicts
    from bayescoho.workflows.criteria import criteria_inputs, judge_and_write

    inputs = criteria_inputs(
        name, source, survival, seed=seed, ages=ages, paths=paths, through=through,
        column=column, sheet=sheet,
    )  # fmt: skip
    verdicts = judge_and_write(name, inputs, out)
    assert verdicts.folder is not None
    print_verdicts(verdicts, verdicts.folder, verbose)
    _exit(verdicts.converged)


@app.command()
def reproduce(
    name: Annotated[str, typer.Argument(help="soncc, oregon-coast, lakes or steelhead.")],
    survival: Survival = None, out: Out = None, seed: Seed = None, paths: Paths = None,
    verbose: Verbose = False,
) -> None:  # fmt: skip
    """Set our value beside each published one."""
    from bayescoho.workflows.reproduce import reproduce

    summary = reproduce(name, survival=survival, out=out, seed=seed, paths=paths)
    _finish_summary(summary, verbose)


def _finish_assessment(assessment: "Assessment", verbose: bool) -> None:
    from bayescoho.report.terminal import print_assessment

    print_assessment(assessment, verbose)
    _exit(assessment.converged)


def _finish_summary(summary: "Summary", verbose: bool) -> None:
    from bayescoho.report.terminal import print_summary

    print_summary(summary, verbose)
    _exit(summary.converged)


def _exit(converged: bool) -> None:
    raise typer.Exit(0 if converged else NOT_CONVERGED)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # The matrices here are small, and the cores are better spent on chains and paths.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with insistent_interrupts():
            app(prog_name="bayescoho")
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename or 'A file'}: {error.strerror or error}. Check the disk and its permissions."
    except MemoryError:
        message = "The machine ran out of memory. Lower --paths, or the draws in [model.sampler]."
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
