"""Jobs for systemd, cron, launchd and the Task Scheduler, in which every argument stays text."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence

from xxhash import xxh32_hexdigest

from hamfile.cli.text import printable
from hamfile.disk import system

_LONGEST_CRON_COMMAND = 990


def systemd_units(folder: str, command: Sequence[str]) -> dict[str, str]:
    """Return a service and its timer, by file name."""
    program, *arguments = command
    if not program.isprintable() or set(program) & set("\"'\\"):
        raise ValueError(f"systemd cannot run a program with the path {program!r}")
    name = _job_name(folder)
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
                "character; leave out --cron to get a job that can"
            )
    idle = ["nice", "-n", "19", *(["ionice", "-c", "3"] if shutil.which("ionice") else [])]
    line = " ".join(map(_cron_word, [*idle, *command]))
    if len(system.fsencode(line)) > _LONGEST_CRON_COMMAND:
        raise ValueError(f"cron takes no command longer than {_LONGEST_CRON_COMMAND} bytes")
    return f"0 3 * * * {line}"


def launchd_job(folder: str, command: Sequence[str]) -> dict[str, str]:
    import plistlib

    _require_text(command, "launchd")
    job = {
        "Label": _job_name(folder),
        "ProgramArguments": list(command),
        "StartCalendarInterval": {"Hour": 3, "Minute": 0},
        "ProcessType": "Background",
        "Nice": 19,
        "LowPriorityIO": True,
    }
    return {f"{_job_name(folder)}.plist": plistlib.dumps(job).decode()}


def scheduled_task(folder: str, command: Sequence[str]) -> dict[str, str]:
    """Return the Task Scheduler's XML, by file name.

    It is all ASCII and names no encoding, so it stays valid however a shell saves it.
    """
    from html import escape
    from subprocess import list2cmdline

    _require_text(command, "the Task Scheduler")
    program, arguments = list2cmdline(command[:1]), list2cmdline(command[1:])
    if variable := re.search(r"%[^%]+%|\$\(", f"{program} {arguments}"):
        raise ValueError(f"the Task Scheduler would take {variable[0]!r} for a variable")
    task = f"""<?xml version="1.0" ?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>Scrub {escape(folder)} with hamfile</Description>
  </RegistrationInfo>
  <Triggers>
    <CalendarTrigger>
      <StartBoundary>2025-01-01T03:00:00</StartBoundary>
      <ScheduleByDay>
        <DaysInterval>1</DaysInterval>
      </ScheduleByDay>
    </CalendarTrigger>
  </Triggers>
  <Settings>
    <StartWhenAvailable>true</StartWhenAvailable>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>10</Priority>
  </Settings>
  <Actions>
    <Exec>
      <Command>{escape(program)}</Command>
      <Arguments>{escape(arguments)}</Arguments>
    </Exec>
  </Actions>
</Task>
"""
    return {f"{_job_name(folder)}.xml": task.encode("ascii", "xmlcharrefreplace").decode()}


def _job_name(folder: str) -> str:
    label = re.sub(r"[^A-Za-z0-9]+", "-", os.path.basename(folder)).strip("-")[:40] or "tree"
    return f"hamfile-{label}-{xxh32_hexdigest(system.fsencode(folder))}"


def _require_text(command: Sequence[str], scheduler: str) -> None:
    for word in command:
        if re.search("[\0-\x1f\ud800-\udfff\ufffe\uffff]", word):
            raise ValueError(f"{scheduler} cannot hold {word!r}, which is not plain text")


def _unit_word(word: str) -> str:
    if re.fullmatch(r"[\w/.=-]+", word, re.ASCII):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{printable(escaped)}"'


def _cron_word(word: str) -> str:
    # cron ends the command at a bare %, and some crons fold two backslashes into one.
    return "\\%".join(shlex.quote(part).replace("\\", "\\''") for part in word.split("%"))
