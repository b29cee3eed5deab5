"""The command: `python -m afrelay figures` and `python -m afrelay run`."""

import argparse
import os
import sys
from pathlib import Path

import afrelay
from afrelay.command import CommandError, catalog, needs
from afrelay.support import printing


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m afrelay", description="Run afrelay's notebooks.")
    commands = parser.add_subparsers(dest="command", required=True)
    figures = commands.add_parser(
        "figures",
        help="reproduce the paper's figures and judge its claims; --list names them",
        description="Reproduce the paper's figures and judge its claims. Repeat it to resume a stopped run.",
    )
    add = figures.add_argument
    add("names", nargs="*", metavar="FIGURE", help="such as fig4 (default: all)")
    add("--list", action="store_true", help="list the figures, and run nothing")
    add("--realizations", type=int, metavar="N", help="channels to average over (default: 100)")
    add("--seed", type=int, metavar="S", help="the seed of all random draws (default: 0)")
    add("--jobs", type=int, metavar="J", help="how many cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="send the work to this Dask scheduler")
    figures.set_defaults(**catalog.PUBLISHED)

    about = "Run a notebook, and save it, executed, with the files that it writes."
    run = commands.add_parser("run", help="run any other notebook", description=about)
    run.add_argument("notebook", metavar="NOTEBOOK", help="a packaged one, such as your_network, or a path")

    for command, out in (figures, "figures"), (run, "results"):
        command.add_argument("--out", default=out, metavar="DIR", help=f"(default: ./{out})")
        command.add_argument(
            "-p",
            "--parameter",
            action="append",
            default=[],
            dest="settings",
            metavar="NAME=VALUE",
            help="set a notebook's parameter to a number, true, false, None, [a, list] or text; may repeat",
        )
    for each in parser, figures, run:
        each.add_argument("--version", action="version", version=f"afrelay {afrelay.__version__}")
    return parser


def _dispatch(arguments: argparse.Namespace) -> None:
    if arguments.command == "figures" and arguments.list:
        for notebook in catalog.figures(arguments.names):
            print(f"{notebook.name:10}{notebook.title}")
        return
    needs.require("notebooks", "running notebooks")
    from afrelay.command import actions  # only now, so that all above works on a plain install

    out = Path(os.path.expanduser(arguments.out))  # the shell leaves the ~ in --out=~/figures
    if arguments.command == "run":
        actions.run_notebook(catalog.other(arguments.notebook), arguments.settings, out)
    else:
        options = {name: getattr(arguments, name) for name in ("realizations", "seed", "jobs", "scheduler")}
        options = {name: value for name, value in options.items() if value is not None}
        actions.make_figures(catalog.figures(arguments.names), options, arguments.settings, out)


def main(argv: list[str] | None = None) -> int:
    printing.tolerate_any_text()
    arguments = _parser().parse_args(argv)
    try:
        _dispatch(arguments)
    except (CommandError, OSError) as error:
        print(f"afrelay: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
