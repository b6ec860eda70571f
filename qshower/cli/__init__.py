"""The `qshower` command. Whatever is slow to import waits until the arguments have been read."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Sequence

from qshower.cli.exits import Parser, guarded
from qshower.errors import UsageError
from qshower.settings import Settings
from qshower.version import __version__

_FLAGS = {"events": "Main:numberOfEvents", "seed": "Random:seed", "engine": "Shower:engine", "part": "Main:part"}


def _parser() -> Parser:
    parser = Parser(prog="qshower", description="Generate events from the quantum parton shower.")
    parser.add_argument("--version", action="version", version=f"qshower {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, cards: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if cards:
            added.add_argument(
                "cards", nargs="*", metavar="CARD", help="later cards override earlier ones, and flags override cards"
            )
            added.add_argument(
                "-s",
                "--set",
                nargs="+",
                action="extend",
                default=[],
                metavar="KEY=VALUE",
                help="settings, as in a card",
            )
            added.add_argument("--force", action="store_true", help="replace existing files")
        return added

    run = command("run", "generate events, or shower those of a file", cards=True)
    run.add_argument("-n", "--events", help="how many: 100000, 1e5 or 100k (default: 1000, or all of the input)")
    run.add_argument("--seed", help="default: drawn, printed and stored")
    run.add_argument("--engine", metavar="aer|ibm|exact|markov", help="default: aer")
    run.add_argument(
        "-i", "--input", metavar="FILE", help="hard events as LHE or HepMC, plain or compressed; - is standard input"
    )
    run.add_argument(
        "-o",
        "--output",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help=".hepmc3, .hepmc2 or .lhe (each also with .gz or .zst), .root, .parquet, or - for HepMC3 on standard "
        "output; {part} in the names makes a run in parts that can be resumed",
    )
    run.add_argument("-j", "--workers", type=int, default=1, metavar="N", help="worker processes")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    run.add_argument("--part", metavar="K", help="make only this part, counting from 0")
    run.add_argument(
        "--dry-run", action="store_true", help="check the run and say what it would submit to IBM, but make nothing"
    )
    run.add_argument("-q", "--quiet", action="store_true", help="print nothing but errors")

    command("settings", "print every setting with its default, range and meaning, as a card")
    command("info", "print how a file was made, as a card that makes it again").add_argument("file", metavar="FILE")

    circuit = command("circuit", "count, draw or export the circuit", cards=True)
    circuit.add_argument("--json", action="store_true", help="print the counts as JSON")
    circuit.add_argument("--draw", metavar="FILE", help="a diagram: .png, .pdf, .svg or .txt")
    circuit.add_argument("--qasm", metavar="FILE", help="OpenQASM 3")
    circuit.add_argument("--qpy", metavar="FILE", help="Qiskit's own format")
    return parser


def settings_from(arguments: argparse.Namespace) -> Settings:
    settings = Settings()
    for card in arguments.cards:
        settings.read_file(card)
    for statement in arguments.set:
        try:
            settings.read_string(statement)
        except UsageError as error:
            hint = "" if ":" in statement or "=" in statement else " (cards go before -s)"
            raise UsageError(f"-s: {error}{hint}") from None
    settings.update(
        {key: value for flag, key in _FLAGS.items() if (value := getattr(arguments, flag, None)) is not None}
    )
    return settings


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, more = parser.parse_known_args(argv)
    # argparse takes positional arguments in one stretch only, but cards may stand on both sides of a flag.
    if more and (not hasattr(arguments, "cards") or any(word.startswith("-") for word in more)):
        parser.error(f"unrecognized arguments: {' '.join(more)}")
    arguments.cards = getattr(arguments, "cards", []) + more

    def act() -> int:
        if arguments.command == "settings":
            print(Settings().annotated_card(), end="")
            return 0
        subject = arguments.file if arguments.command == "info" else settings_from(arguments)
        return importlib.import_module(f"qshower.cli.{arguments.command}").main(subject, arguments)

    return guarded("qshower", act)
