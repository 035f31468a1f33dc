"""The command line: its arguments, and which function of `commands` each command calls.

Each command imports only what it needs, which keeps a rerun with nothing to do quick.
"""

import argparse
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stagesurv import __version__, paths
from stagesurv.errors import InputError
from stagesurv.pipeline.failures import describe_failure
from stagesurv.settings.yaml_text import merge_configs, read_merged, read_yaml_text

if TYPE_CHECKING:
    from stagesurv.pipeline.run import Run

# The exit status of a command that a signal has stopped is this plus the signal's number.
STOPPED_BY_SIGNAL = 128
# With one of these flags Snakemake describes the workflow, and runs no job.
DESCRIBING_FLAGS = ("--dag", "--rulegraph", "--filegraph", "--summary", "--list-rules", "--lint")


@dataclass(frozen=True)
class _SnakemakeOptions:
    """The options that stand after `--`, sorted by what stagesurv must do about them."""

    # Further config files, and single keys as `key=value`. Both change the config.
    config_files: list[Path]
    config_keys: list[str]
    # Snakemake's --dry-run, and any of DESCRIBING_FLAGS.
    no_job_flags: list[str]
    # All the others, which go to Snakemake as they are.
    passed_on: list[str]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that these words give, by default the process's. Return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    separator = words.index("--") if "--" in words else len(words)
    arguments = _parser().parse_args(words[:separator])
    arguments.snakemake_words = words[separator + 1 :]
    # A label that the terminal cannot show must not end a run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        return _run_command(arguments)
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {describe_failure(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return STOPPED_BY_SIGNAL + int(interrupt.args[0] if interrupt.args else signal.SIGINT)


def _run_command(arguments: argparse.Namespace) -> int:
    if arguments.command == "init":
        from stagesurv.commands.init import init

        return init(
            arguments.directory,
            arguments.cases,
            arguments.life_table,
            arguments.population,
            arguments.mortality,
        )
    if arguments.command == "compare":
        from stagesurv.commands.compare import compare

        return compare(arguments.old, arguments.new)
    return _run_command_on_config(arguments)


def _run_command_on_config(arguments: argparse.Namespace) -> int:
    """Read the config, and run `check`, `run`, `validate` or `clean` on it."""
    from stagesurv.commands.engine import refuse_system_without_snakemake, working_directory
    from stagesurv.pipeline.run import open_run

    if arguments.command != "check":
        refuse_system_without_snakemake(arguments.command)
    snakemake_options = _parse_snakemake_options(arguments.snakemake_words)
    config_files = [path.absolute() for path in (arguments.config, *snakemake_options.config_files)]
    config_as_written = read_merged(config_files)
    # Keys that are given with --config override those of the files.
    for key, value in map(_parse_key_and_value, snakemake_options.config_keys):
        config_as_written = merge_configs(config_as_written, {key: value})
    results = (arguments.results or arguments.config.parent / "results").absolute()
    run = open_run(config_files, results, config_as_written)
    if arguments.command == "check":
        from stagesurv.commands.check import check

        return check(run, config_files, strict=arguments.strict)

    directory, results_from_there = working_directory(results, arguments.config)
    run = run.but(results=str(results_from_there))
    # A profile's folder is looked for before the directory changes.
    options = [*_profile_options(arguments), *snakemake_options.passed_on]
    runs_no_job = (
        arguments.dry_run or snakemake_options.no_job_flags or arguments.command == "clean"
    )
    with ExitStack() as stack:
        # A command that runs no job must not create the results folder.
        if runs_no_job and not directory.exists():
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        directory.mkdir(parents=True, exist_ok=True)
        stack.enter_context(chdir(directory))
        return _run_in_working_directory(run, arguments, options, snakemake_options.no_job_flags)


def _run_in_working_directory(
    run: "Run", arguments: argparse.Namespace, options: list[str], no_job_flags: list[str]
) -> int:
    """Run `run`, `validate` or `clean`, and return the exit status.

    `options` are passed on to Snakemake. `no_job_flags` are those of Snakemake's flags, such as
    --dag, with which it only describes the workflow.
    """
    from stagesurv.commands import clean, dry_run, engine
    from stagesurv.commands.run import execute
    from stagesurv.commands.run_warnings import refuse_any_warning, warnings_of_run
    from stagesurv.pipeline.plan_cache import current_plan

    if arguments.command == "clean":
        return clean.clean(run, arguments.dry_run)
    # A real run refuses the warnings itself, in `execute`.
    if arguments.strict and (arguments.dry_run or no_job_flags):
        refuse_any_warning(warnings_of_run(run, current_plan(run)))
    if arguments.dry_run:
        return dry_run.dry_run(run, arguments.command)
    options = ["--cores", str(arguments.cores), "--local-cores", str(arguments.cores), *options]
    if no_job_flags:
        with tempfile.TemporaryDirectory() as folder:
            run_file = engine.write_run_file(run, Path(folder, "run.json"))
            outcome = engine.run_snakemake(
                run_file, arguments.command, [*options, *no_job_flags], engine.Output.SNAKEMAKE
            )
        return 0 if outcome.succeeded else 1
    output = engine.Output.SNAKEMAKE if arguments.snakemake_words else engine.Output.PROGRESS
    return execute(run, arguments.command, options, output=output, strict=arguments.strict)


def _profile_options(arguments: argparse.Namespace) -> list[str]:
    """Return Snakemake's options for --profile, which may name a built-in profile or a folder."""
    name = getattr(arguments, "profile", None)
    if not name:
        return []
    built_in_folder = paths.PROFILES / name
    folder = (
        built_in_folder
        if built_in_folder.is_dir() and built_in_folder.parent == paths.PROFILES
        else Path(name)
    )
    return ["--profile", str(folder.absolute()) if folder.is_dir() else name]


def _parse_key_and_value(text: str) -> tuple[str, Any]:
    key, equals_sign, value = text.partition("=")
    if not equals_sign:
        raise InputError(f"--config: {text!r} has no value. Write it as seed=99.")
    return key, read_yaml_text(value, "--config")


def _parse_snakemake_options(words: list[str]) -> _SnakemakeOptions:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", default=[])
    parser.add_argument(
        "--configfile", "--configfiles", dest="configfiles", type=Path, nargs="+", default=[]
    )
    parser.add_argument("-n", "--dry-run", "--dryrun", action="store_true")
    parser.add_argument("--directory", "--dir", "-d", nargs="?", const="")
    for flag in DESCRIBING_FLAGS:
        parser.add_argument(flag, dest="describing", action="append_const", const=flag, default=[])
    known_options, other_words = parser.parse_known_args(words)
    if known_options.directory is not None:
        raise InputError(
            "--directory cannot be passed to Snakemake, because stagesurv chooses the working "
            "directory. To put the results elsewhere, give --results DIR before the --."
        )
    no_job_flags = (
        ["--dry-run", *known_options.describing]
        if known_options.dry_run
        else known_options.describing
    )
    return _SnakemakeOptions(
        known_options.configfiles, known_options.config, no_job_flags, other_words
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stagesurv", description="From a cancer registry's files to its survival report."
    )
    parser.add_argument("--version", action="version", version=f"stagesurv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    init = add_command(
        "init", "write a commented config, for demonstration data or for your own files"
    )
    init.add_argument("directory", type=Path, metavar="DIR")
    init.add_argument("--from", dest="cases", type=Path, nargs="+", metavar="CASES")
    init.add_argument("--life-table", type=Path, nargs="+", metavar="TABLE")
    init.add_argument("--population", type=Path, nargs="+", metavar="FILE", help="for incidence")
    init.add_argument("--mortality", type=Path, nargs="+", metavar="FILE", help="deaths by cause")

    note_on_snakemake = "Options after -- go to Snakemake, whose own output is then shown."
    check = add_command("check", "read and check everything, and show what was read")
    run = add_command("run", "write the tables and the report", note_on_snakemake)
    validate = add_command(
        "validate", "test the imputation on the config's complete records", note_on_snakemake
    )
    clean = add_command("clean", "delete cached work that the config no longer needs")
    check.set_defaults(results=None)
    for command in (check, run, validate, clean):
        command.add_argument("config", type=Path, metavar="CONFIG")
    for command in (check, run, validate):
        command.add_argument(
            "--strict",
            action="store_true",
            help="fail on any warning, before anything is estimated",
        )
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
            type=_parse_cores,
            default="all",
            metavar="N",
            help="default: all of this machine's",
        )
        command.add_argument("--profile", help="slurm, or the folder of a Snakemake profile")

    compare = add_command("compare", "say what changed between two editions")
    compare.add_argument("old", type=Path, metavar="OLD_RESULTS")
    compare.add_argument("new", type=Path, metavar="NEW_RESULTS")
    return parser


def _parse_cores(text: str) -> int:
    if text == "all":
        # Where the system can say so, count only the cores that this process may use.
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of at least 1, or all")
    return int(text)
