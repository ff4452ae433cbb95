"""What a file's ctime proves, beside the one that was recorded at its last clean check."""

from hamfile.disk import system
from hamfile.disk.clock import has_real_ctime
from hamfile.disk.local import LocalFile
from hamfile.files.file import Stamp, stamp_of
from hamfile.files.verdict import Ctime


def compare_ctime(then: Stamp | None, data: LocalFile, sidecar: str | None = None) -> Ctime:
    """Tell what the ctime shows about writes to a file since it had the stamp `then`."""
    now = stamp_of(data.path, data.status)
    if then is None or then.inode is None or then.ctime_ns is None:
        return Ctime.NO_PROOF
    if (then.inode, then.ctime_ns) != (now.inode, now.ctime_ns):
        # A program that saves a file leaves it in its folder, and gives it a later ctime.
        elsewhere = then.inode != now.inode and then.folder not in (None, now.folder)
        earlier = data.status.st_ctime_ns < then.ctime_ns
        if elsewhere or earlier:
            return Ctime.OF_OTHER_COPY
        return Ctime.NO_PROOF if now.ctime_ns == then.ctime_ns else Ctime.LATER
    if not has_real_ctime(data.descriptor, near=[data.path, sidecar or data.path]):
        return Ctime.NO_PROOF
    return Ctime.UNCHANGED_OR_RESET if system.CTIME_CAN_BE_SET else Ctime.UNCHANGED
