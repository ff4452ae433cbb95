"""systemd units and crontab lines, in which every argument stays text."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence

from xxhash import xxh32_hexdigest

from hamfile.cli.text import printable

_LONGEST_CRON_COMMAND = 990


def systemd_units(folder: str, command: Sequence[str]) -> dict[str, str]:
    """Return a service and its timer, by file name."""
    program, *arguments = command
    if not program.isprintable() or set(program) & set("\"'\\"):
        raise ValueError(f"systemd cannot run a program with the path {program!r}")
    label = re.sub(r"[^A-Za-z0-9]+", "-", os.path.basename(folder)).strip("-")[:40] or "tree"
    name = f"hamfile-{label}-{xxh32_hexdigest(os.fsencode(folder))}"
    description = f"Scrub {printable(folder).replace('%', '%%')} with hamfile"
    # systemd substitutes variables in the arguments, but not in the program's path.
    words = [_unit_word(program), *(_unit_word(each).replace("$", "$$") for each in arguments)]
    service = f"""[Unit]
Description={description}

[Service]
Type=exec
ExecStart={" ".join(words)}
Nice=19
CPUSchedulingPolicy=idle
IOSchedulingClass=idle
"""
    timer = f"""[Unit]
Description={description}, daily

[Timer]
OnCalendar=*-*-* 03:00
RandomizedDelaySec=30min
Persistent=true

[Install]
WantedBy=timers.target
"""
    return {f"{name}.service": service, f"{name}.timer": timer}


def crontab_line(command: Sequence[str]) -> str:
    for word in command:
        if not word.isprintable():
            raise ValueError(
                f"a crontab cannot hold {word!r}, which has a line break or another unprintable "
                "character; leave out --cron to get systemd units, which can"
            )
    idle = ["nice", "-n", "19", *(["ionice", "-c", "3"] if shutil.which("ionice") else [])]
    line = " ".join(map(_cron_word, [*idle, *command]))
    if len(os.fsencode(line)) > _LONGEST_CRON_COMMAND:
        raise ValueError(f"cron takes no command longer than {_LONGEST_CRON_COMMAND} bytes")
    return f"0 3 * * * {line}"


def _unit_word(word: str) -> str:
    if re.fullmatch(r"[\w/.=-]+", word, re.ASCII):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{printable(escaped)}"'


def _cron_word(word: str) -> str:
    # cron ends the command at a bare %, and some crons fold two backslashes into one.
    return "\\%".join(shlex.quote(part).replace("\\", "\\''") for part in word.split("%"))
