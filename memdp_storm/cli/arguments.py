"""The commands and their flags. `commands.py` says what each does."""

from collections.abc import Mapping, Sequence

import click

from memdp_storm.cli.parameters import count, flag, natural, one_of, operand, positive, repeatable, switch

PROGRAM = "memdp-storm"
HELP = ("-h", "--help")


class Subcommand(click.Command):
    """Its help has the parameters in titled sections."""

    def __init__(self, name: str, summary: str, usage: str, sections: Mapping[str, Sequence[click.Parameter]]) -> None:
        parameters = [parameter for section in sections.values() for parameter in section]
        super().__init__(name, params=parameters, help=f"{summary.capitalize()}.", short_help=summary)
        self.add_help_option, self.allow_extra_args = False, True  # `parser.parse` deals with both
        self._usage, self._sections = usage, sections

    @property
    def flags(self) -> list[str]:
        return [name for each in self.params if isinstance(each, click.Option) for name in each.opts]

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [self._usage, "[FLAGS]"]

    def format_arguments(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Print nothing, since `format_options` lists the operands in their sections."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([record for each in section if (record := each.get_help_record(ctx))])


_MODEL = operand("MODEL", "a PRISM, JANI or POMDPX file, a CSV table, a PAYNT project, or a folder of DRN files")
_STRATEGY = operand("STRATEGY", "a file that check --strategy wrote, or your own policy as a CSV table")
_EPSILON = flag("--epsilon", "E", "the precision of values and strategies (0.001)", positive, default=1e-3)
_SEED = flag("--seed", "N", "the seed of the random numbers", natural)
_HELP = switch(" ".join(HELP), "show this help")

_COMMON = {
    "The model": [
        repeatable("--const", "N=5,K=2", "values of undefined constants"),
        repeatable(
            "--env", "X=0:3,p={0.1,0.5}", "constants that differ between the environments; or the name of one to keep"
        ),
        flag("--env-file", "FILE", "a CSV table with one environment a row, and one parameter a column"),
        repeatable("--ranges", "'0<=X<=3'", "--env in PaGE's spelling"),
        one_of(
            "--unequal-actions",
            ["error", "observe", "lose"],
            "if environments enable different actions: refuse, show the strategy which, or let the others lose",
        ),
    ],
    "The run": [
        switch("--json", "print one JSON object"),
        flag("--timeout", "SECONDS", "stop after this time, with what is known by then", positive),
        flag("-j --jobs", "N", "the number of processes (one for each core)", count),
        _HELP,
    ],
    "Limits (a number may end in k, M or G)": [
        flag("--max-file-size", "BYTES", "the largest file to read", count),
        flag("--max-nesting", "N", "the most levels of an expression", count),
        flag("--max-environments", "N", "the most environments", count),
        flag("--max-states", "N", "the most states", count),
    ],
}

_CHECK = {
    "Arguments": [
        _MODEL,
        operand("PROPERTY_FILE", "a file of properties", required=False),
        repeatable("-p --property", "PROPERTY", "a property, or the name of one in the file; may be repeated"),
        _EPSILON,
        flag("--strategy", "FILE", "save the strategy; with several properties, as FILE-1, FILE-2 and so on"),
        flag("--max-nodes", "N", "give the best controller found with at most N nodes, and what it loses", count),
        switch("--explain", 'shrink the reason for a "no" until it is minimal'),
        flag("--prior", "WEIGHTS", "ask for the average under a prior: uniform, model, 0.2,0.8 or NAME:0.2,NAME:0.8"),
        switch("--regret", "ask for the least regret: the largest loss against knowing the environment"),
        one_of(
            "--method",
            ["bounds", "bounded-memory", "listed", "unlisted"],
            "close two bounds (with the environments listed or not), or seek a strategy of a given size",
        ),
        flag("--memory", "N", "the number of memory values, for bounded-memory", count),
    ],
    "Experiments (--const N=2:10 checks each value, and --timeout is for each)": [
        flag("--csv", "FILE", "write the results as a table, which grows point by point"),
        flag("--plot", "FILE", "draw them, as PNG, SVG or PDF"),
        flag("--scheduler", "ADDRESS", "run the points on this Dask cluster"),
    ],
}
_INFO = [
    _MODEL,
    flag("--epsilon", "E", "the precision for the paper's memory bound (0.001)", positive, default=1e-3),
]
_VERIFY = [
    _MODEL,
    _STRATEGY,
    operand("PROPERTY_FILE", "a file that holds the property, and defines the names that it uses", required=False),
    repeatable("-p --property", "PROPERTY", "a property whose objective is measured (the strategy's own)"),
    _SEED,
]
_COMPARE = {
    "Arguments": [
        _MODEL,
        operand("PROPERTY_FILE", "a file that holds the property, and defines the names that it uses", required=False),
        flag("-p --property", "PROPERTY", "the property whose objective is measured"),
        repeatable("--with strategies", "STRATEGY", "a strategy or policy of your own; may be repeated"),
        flag("--prior", "WEIGHTS", "the weights for the Bayesian strategy and the averages (the model's, or uniform)"),
        _EPSILON,
        _SEED,
        flag("--csv", "FILE", "write the table"),
        flag("--plot", "FILE", "draw it as bars, as PNG, SVG or PDF"),
    ],
    "Held-out environments, to measure the strategies in": [
        flag("--held-out", "MODEL", "those of another model"),
        repeatable("--held-out-env", "X=4:6", "those that this gives in place of --env"),
        flag("--held-out-env-file", "FILE", "those that this gives in place of --env-file"),
    ],
}
_SIMULATE = [
    _MODEL,
    _STRATEGY,
    flag("--in environment", "ENVIRONMENT", "the environment to run in, by its name (one at random)"),
    _SEED,
    flag("--steps", "N", "the most steps to take (50)", natural, default=50),
]
_EXPORT = [
    _MODEL,
    one_of("--format", ["prism", "drn", "pomdp", "dot", "table"], "what to write", required=True),
    flag("-o --output", "PATH", "a folder for prism and drn, a file for the others", required=True),
    flag("--strategy", "FILE", "write the Markov chains that this strategy induces, or draw or tabulate it"),
    flag("-p --property", "PROPERTY", "for dot: colour the winning regions of its objective"),
]

_COMMANDS = [
    Subcommand("check", "answer properties", "MODEL [PROPERTY_FILE] [-p PROPERTY]...", _CHECK | _COMMON),
    Subcommand(
        "info",
        "show sizes, environments, revealing transitions and common end components",
        "MODEL",
        {"Arguments": _INFO} | _COMMON,
    ),
    Subcommand(
        "verify",
        "compute what a strategy or policy achieves in each environment",
        "MODEL STRATEGY [PROPERTY_FILE] [-p PROPERTY]...",
        {"Arguments": _VERIFY} | _COMMON,
    ),
    Subcommand(
        "compare",
        "set the best strategies by each criterion, and your own, side by side",
        "MODEL [PROPERTY_FILE] [-p PROPERTY] [--with STRATEGY]...",
        _COMPARE | _COMMON,
    ),
    Subcommand(
        "simulate", "print one run of a strategy or policy", "MODEL STRATEGY", {"Arguments": _SIMULATE} | _COMMON
    ),
    Subcommand(
        "export",
        "write the environments or a strategy for other tools, or draw them",
        "MODEL --format FORMAT -o PATH",
        {"Arguments": _EXPORT} | _COMMON,
    ),
    Subcommand(
        "completion",
        "print a script that lets a shell complete these commands",
        "SHELL",
        {"Arguments": [operand("SHELL", "bash, zsh or fish", choices=["bash", "zsh", "fish"]), _HELP]},
    ),
]
COMMANDS = {str(command.name): command for command in _COMMANDS}
