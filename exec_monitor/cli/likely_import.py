"""Writes the `import` command that would most likely work, after a log was refused."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from pathlib import Path

from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.csv_log.guessing import Guess, likeliest_options
from exec_monitor.experience.sources import SOURCES, Match

_SAYS_NOTHING = re.compile(r"(?:logs?|data|results?|runs?|out|output|table|export|trials?)?[\d_]*")


def advice(
    paths: Sequence[Path], refused: Path, options: CsvOptions, others: Mapping[str, object]
) -> list[str]:
    """Returns the lines that follow a refusal. `others` has the command's other options by name.

    Flags hold for all the paths of a command, so logs that need different ones get a command each.
    """
    action = _action_name(refused)
    commands: dict[tuple[str, ...], list[str]] = {}
    problems, is_after = [], False
    for path in paths:
        file = path.expanduser()
        is_after |= file == refused
        guess = Guess(options)
        if is_after and file.is_file() and _is_table(file):
            guess = likeliest_options(file, options, action)
        if file == refused and guess.options == options:
            return []
        problems += [guess.problem] if guess.problem else []
        flags = tuple(_flags({**vars(guess.options), **others}))
        name = f"./{file}" if str(file).startswith("-") else str(file)
        commands.setdefault(flags, []).append(name)
    lines = [f"  {shlex.join(['exec-monitor', 'import', *v, *k])}" for k, v in commands.items()]
    if problems:
        return [f"This needs mending too: {problems[0]}", "After that, try:", *lines]
    return ["This would most likely work. Check its guesses, as by adding --dry-run:", *lines]


def _is_table(path: Path) -> bool:
    try:
        return all(source.match(path) < Match.YES for _, source in SOURCES.items())
    except (OSError, UnicodeError):
        return False


def _action_name(path: Path) -> str:
    name = "_".join(re.findall(r"[^\W_]+", path.name.partition(".")[0]))
    return "task" if _SAYS_NOTHING.fullmatch(name.lower()) else name


def _flags(options: Mapping[str, object]) -> Iterator[str]:
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if not value:
            continue
        if value is True:
            yield flag
        elif isinstance(value, Mapping):
            for word, outcome in value.items():
                yield from (flag.removesuffix("s"), f"{word}={outcome.value}")
        elif not isinstance(value, list | tuple):
            yield from (flag, str(value.value if isinstance(value, Enum) else value))
        elif name == "columns":
            yield from (flag, ",".join(value))
        else:  # The flag is repeated for each.
            yield from (word for each in value for word in (flag.removesuffix("s"), each))
