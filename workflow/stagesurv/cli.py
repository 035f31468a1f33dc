"""The command line, and the one place where the package calls Snakemake."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv import __version__, paths
from stagesurv.errors import InputError
from stagesurv.pipeline.failures import describe_failure

if TYPE_CHECKING:
    from stagesurv.pipeline.run import Run

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    end = words.index("--") if "--" in words else len(words)
    arguments = _parser().parse_args(words[:end])
    arguments.snakemake = words[end + 1 :]
    # A label that the terminal cannot show must not end a run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        return _dispatch(arguments)
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {describe_failure(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return INTERRUPTED


def _dispatch(arguments: argparse.Namespace) -> int:
    # Each command imports only what it needs, which keeps a rerun with nothing to do quick.
    if arguments.command == "init":
        from stagesurv.commands.init import init

        return init(arguments.directory, arguments.cases, arguments.life_table)
    if arguments.command == "compare":
        from stagesurv.commands.compare import compare

        return compare(arguments.old, arguments.new)

    from stagesurv.pipeline.run import open_run

    results = arguments.results or arguments.config.parent / "results"
    run = open_run(
        arguments.config, results, "validate" if arguments.command == "validate" else "run"
    )
    if arguments.command == "check":
        from stagesurv.commands.check import check

        return check(run)
    if arguments.command == "clean":
        from stagesurv.commands.clean import clean

        return clean(run, arguments.dry_run)
    if arguments.dry_run:
        from stagesurv.commands.dry_run import dry_run

        return dry_run(run)

    from stagesurv.commands.run import execute

    return execute(
        run,
        lambda frozen: _snakemake(run, frozen, arguments),
        show_engine=bool(arguments.snakemake),
    )


def _snakemake(run: "Run", frozen: Path, arguments: argparse.Namespace) -> bool:
    """Run the workflow in this process, so that killing the command leaves no scheduler behind."""
    from snakemake import cli

    options = [
        *("--snakefile", str(paths.SNAKEFILE), "--directory", str(run.work)),
        *("--cores", str(arguments.cores), "--local-cores", str(arguments.cores)),
        # Receipts and the folder's own lock do what Snakemake's markers and lock would.
        *("--rerun-triggers", "mtime", "--ignore-incomplete", "--nolock"),
        *("--keep-going", "--scheduler", "greedy", "--workflow-profile", "none"),
    ]
    if arguments.profile:
        built_in = paths.PROFILES / arguments.profile
        is_built_in = built_in.is_dir() and built_in.parent == paths.PROFILES
        options += ["--profile", str(built_in) if is_built_in else arguments.profile]
    parser, parsed = cli.parse_args([*options, *arguments.snakemake])
    # Added to the user's own values: a second option on the line would replace them.
    parsed.config = [*(parsed.config or []), f"frozen_run={frozen.relative_to(run.work)}"]
    return bool(cli.args_to_api(parsed, parser))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stagesurv", description="From a cancer registry's files to its survival report."
    )
    parser.add_argument("--version", action="version", version=f"stagesurv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    init = add("init", "write a commented config, for demonstration data or for your own files")
    init.add_argument("directory", type=Path, metavar="DIR")
    init.add_argument("--from", dest="cases", type=Path, nargs="+", metavar="CASES")
    init.add_argument("--life-table", type=Path, nargs="+", metavar="TABLE")

    check = add("check", "read and check everything, estimate nothing")
    passed_on = "Options after -- go to Snakemake, whose own output is then shown."
    run = add("run", "write the tables and the report", passed_on)
    validate = add("validate", "test the imputation on the config's complete records", passed_on)
    clean = add("clean", "delete cached work that the config no longer needs")
    check.set_defaults(results=None)
    for command in (check, run, validate, clean):
        command.add_argument("config", type=Path, metavar="CONFIG")
    for command in (run, validate, clean):
        command.add_argument(
            "--results", type=Path, metavar="DIR", help="default: results, beside the config"
        )
        command.add_argument(
            "-n", "--dry-run", action="store_true", help="say what would be done, and do nothing"
        )
    for command in (run, validate):
        command.add_argument(
            "--cores",
            type=_cores,
            default="all",
            metavar="N",
            help="default: all of this machine's",
        )
        command.add_argument("--profile", help="slurm, or the folder of a Snakemake profile")

    compare = add("compare", "say what changed between two editions")
    compare.add_argument("old", type=Path, metavar="OLD_RESULTS")
    compare.add_argument("new", type=Path, metavar="NEW_RESULTS")
    return parser


def _cores(text: str) -> int:
    if text == "all":
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of at least 1, or all")
    return int(text)
