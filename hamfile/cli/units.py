"""Jobs for systemd, cron, launchd and the Task Scheduler, in which every argument stays text."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from typing import NamedTuple

from xxhash import xxh32_hexdigest

from hamfile.cli.text import printable
from hamfile.disk import system

_LONGEST_CRON_COMMAND = 990
MAC_PATH = "/opt/homebrew/bin:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"
ON_BATTERY = "it starts and keeps running on battery too"


class Job(NamedTuple):
    folders: Sequence[str]
    command: Sequence[str]
    log: str


def job_name(folders: Sequence[str]) -> str:
    """Return a name that is the same for the same folders, in any order."""
    first, *others = ordered = sorted(folders)
    label = re.sub(r"[^A-Za-z0-9]+", "-", os.path.basename(first)).strip("-")[:40] or "tree"
    label += f"-and-{len(others)}-more" if others else ""
    return f"hamfile-{label}-" + xxh32_hexdigest(system.fsencode("\0".join(ordered)))


def systemd_units(job: Job) -> dict[str, str]:
    """Return a service and its timer, by file name."""
    program, *arguments = job.command
    if not program.isprintable() or set(program) & set("\"'\\"):
        raise ValueError(f"systemd cannot run a program with the path {program!r}")
    name = job_name(job.folders)
    description = f"Scrub {printable(', '.join(job.folders)).replace('%', '%%')} with hamfile"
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


def launchd_job(job: Job) -> dict[str, str]:
    import plistlib

    _require_text(job.command, "launchd")
    name = job_name(job.folders)
    settings = {
        "Label": name,
        "ProgramArguments": list(job.command),
        # launchd makes up a night that the Mac slept through, but not one when it was off.
        "StartCalendarInterval": {"Hour": 3, "Minute": 0},
        "RunAtLoad": True,
        "StandardOutPath": job.log,
        "StandardErrorPath": job.log,
        # Its own PATH has only the system's programs, and a hook may need others.
        "EnvironmentVariables": {"PATH": f"{os.path.dirname(job.command[0])}:{MAC_PATH}"},
        "ProcessType": "Background",
        "Nice": 19,
        "LowPriorityIO": True,
    }
    return {f"{name}.plist": plistlib.dumps(settings).decode()}


def scheduled_task(job: Job) -> dict[str, str]:
    """Return the Task Scheduler's XML, by file name.

    It is all ASCII and names no encoding, so it stays valid however a shell saves it.
    """
    from html import escape
    from subprocess import list2cmdline

    _require_text(job.command, "the Task Scheduler")
    program, arguments = list2cmdline(job.command[:1]), list2cmdline(job.command[1:])
    if variable := re.search(r"%[^%]+%|\$\(", f"{program} {arguments}"):
        raise ValueError(f"the Task Scheduler would take {variable[0]!r} for a variable")
    task = f"""<?xml version="1.0" ?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>Scrub {escape(", ".join(job.folders))} with hamfile; {ON_BATTERY}</Description>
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
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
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
    return {f"{job_name(job.folders)}.xml": task.encode("ascii", "xmlcharrefreplace").decode()}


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
