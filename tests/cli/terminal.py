"""Runs commands on a pseudo-terminal, and tells what a person would see there."""

import os
import re
import select
import signal
import struct
import subprocess
from contextlib import suppress

import pyte

from tests.support import HAMFILE, require_posix

#: With these, every tick of every stage draws its bar.
FORCED_BARS = {"HAMFILE_PROGRESS_DELAY": "0", "TERM": "xterm", "PYTHONUTF8": "1"}
_PATIENCE = 300


class Terminal:
    """A command in the foreground of a new terminal, for a `with` block.

    Standard streams that are not in `options` are on it. A terminal of 0 columns has no size.
    """

    def __init__(self, command, columns=0, **options):
        require_posix("a pseudo-terminal")
        import fcntl
        import termios

        def take_control():
            fcntl.ioctl(slave, termios.TIOCSCTTY, 0)
            signal.signal(signal.SIGINT, signal.SIG_DFL)

        self._master, slave = os.openpty()
        self.resize(columns)
        #: All that has been read from the terminal so far.
        self.written = b""
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), slave)
        self.process = subprocess.Popen(
            command, start_new_session=True, preexec_fn=take_control, **streams | options
        )
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.hang_up()

    def resize(self, columns):
        import fcntl
        import termios

        fcntl.ioctl(
            self._master, termios.TIOCSWINSZ, struct.pack("4H", columns and 24, columns, 0, 0)
        )

    def type(self, keys):
        os.write(self._master, keys)

    def hang_up(self):
        if self._master is not None:
            os.close(self._master)
            self._master = None

    def wait_for(self, text):
        while text.encode() not in self.written:
            assert self._read(), self.written

    def finish(self):
        """Read to the end, and return the exit status."""
        while self._read():
            pass
        assert b"Traceback" not in self.written and b"internal error" not in self.written, (
            self.written
        )
        return self.process.wait(_PATIENCE)

    def _read(self):
        assert select.select([self._master], [], [], _PATIENCE)[0], self.written
        chunk = b""
        with suppress(OSError):  # Linux reports the end as an error
            chunk = os.read(self._master, 1 << 16)
        self.written += chunk
        return chunk


def on_terminal(*arguments, status=0, **options):
    """Return what hamfile writes to a terminal."""
    with Terminal([HAMFILE, *arguments], **options) as terminal:
        assert terminal.finish() == status, terminal.written
    return terminal.written.replace(b"\r\n", b"\n")


def screen_after(written, columns):
    """Return the text that these bytes leave on a terminal too tall to scroll."""
    screen = pyte.Screen(columns, written.count(b"\n") + len(written) // columns + 2)
    pyte.ByteStream(screen).feed(re.sub(rb"\r?\n", b"\r\n", written))
    rows = (screen.buffer[y] for y in range(max(screen.buffer, default=-1) + 1))
    return "\n".join("".join(row[x].data for x in range(columns)).rstrip() for row in rows).rstrip()


def frames(written):
    """Return each bar that was drawn."""
    drawn = re.findall(r"\r([^\r\n\x1b]+)(?:\x1b\[J)?(?=\r(?!\n))", written.decode())
    return [frame.rstrip() for frame in drawn if frame.strip()]
