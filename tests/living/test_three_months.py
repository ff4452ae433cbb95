"""Ninety nights of a photo folder, under the crontab line that `schedule --sync` prints."""

import os
import shlex
import shutil
import struct
import subprocess

import pytest

from tests.disk.mounts import Disk
from tests.disk.test_real_disks import read_from_disk
from tests.living.acts import hint, silent
from tests.living.media import exiftool, jpeg, mp3, tag_song
from tests.support import HAMFILE, make_file, noise, run

fcntl = pytest.importorskip("fcntl", reason="it needs cron and a loop device")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which("exiftool") and shutil.which("faketime")),
        reason="it needs exiftool and faketime",
    ),
]
FIBMAP, FIGETBSZ = 1, 2


class Album:
    """The folder, what each file in it should hold, and the calendar."""

    def __init__(self, disk):
        self.image, self.root = disk.images[0], disk.point / "photos"
        self.day = self.seed = 0
        self.truth = {}
        #: The day on which each inode rotted, and for each such day, the first night without it.
        self.rotten, self.healed = {}, {}
        #: The nights with any output, or with an exit status other than 0.
        self.heard = {}

    def __truediv__(self, name):
        return self.root / name

    def add(self, folder, count, make=jpeg):
        (self / folder).mkdir(parents=True)
        for number in range(count):
            self.seed += 1
            path = self / f"{folder}/{number}.{'jpg' if make is jpeg else 'mp3'}"
            self.truth[path] = make(self.seed)
            path.write_bytes(self.truth[path])

    def under(self, name):
        return [path for path in self.truth if path.is_relative_to(self / name)]

    def edited(self, name):
        for path in self.under(name):
            assert path.read_bytes() != self.truth[path]
            self.truth[path] = path.read_bytes()

    def tag_photos(self, name, *arguments):
        exiftool(*arguments, self / name)
        self.edited(name)

    def tag_songs(self, name, title, rating):
        for path in self.under(name):
            tag_song(path, title, rating)
        self.edited(name)

    def move(self, old, new):
        for path in self.under(old):
            self.truth[self / new / path.relative_to(self / old)] = self.truth.pop(path)
        os.renames(self / old, self / new)

    def delete(self, name):
        for path in self.under(name):
            path.unlink()
            del self.truth[path]

    def rot(self, name, offsets, mask=0xFF):
        """Change the disk's image, so that the file system knows nothing of it."""
        path = self / name
        with path.open("rb") as file, self.image.open("r+b", buffering=0) as image:
            os.fsync(file.fileno())

            def ask(request, number=0):
                return struct.unpack("i", fcntl.ioctl(file, request, struct.pack("i", number)))[0]

            size = ask(FIGETBSZ)
            for offset in offsets:
                place = ask(FIBMAP, offset // size) * size + offset % size
                os.pwrite(image.fileno(), bytes([self.truth[path][offset] ^ mask]), place)
        assert read_from_disk(path) != self.truth[path]
        self.rotten[path.stat().st_ino] = self.day

    def shell(self, line):
        # Only the date is false. Files keep the times that the kernel gave them.
        return subprocess.run(
            ["faketime", "--exclude-monotonic", "-f", f"+{self.day}d", "sh", "-c", line],
            env=os.environ | {"NO_FAKE_STAT": "1"},
            capture_output=True,
            timeout=120,
        )

    def type(self, *arguments):
        result = self.shell(shlex.join([HAMFILE, *map(str, arguments)]))
        assert result.returncode == 0, result
        return result

    def protect_and_schedule(self):
        run("protect", self.root)
        line = run("schedule", "--sync", "--cron", self.root).stdout.decode()
        self.nightly = line.split(maxsplit=5)[5]

    def sleep_until(self, day):
        """Run each night's scrub up to the morning of `day`, and return the last."""
        while self.day < day:
            result = self.shell(self.nightly)
            if result.returncode or not silent(result):
                self.heard[self.day] = result
            if result.returncode == 2:  # on whichever night that file has its turn
                *command, _ = hint(result, "with another copy")
                self.type(*command, self.image.with_name("copy.jpg"))
            for path in self.truth if self.rotten else ():
                inode = path.stat().st_ino
                if inode in self.rotten and read_from_disk(path) == self.truth[path]:
                    self.healed[self.rotten.pop(inode)] = self.day
            self.day += 1
        return result


def test_only_the_nights_that_need_a_person_have_output(tmp_path):
    with Disk(tmp_path, "ext4") as disk:
        album = Album(disk)
        album.add("old", 24)
        album.add("music", 4, mp3)
        album.protect_and_schedule()
        album.day = 1
        first_month(album)
        second_month(album)
        third_month(album)

        statuses = {night: result.returncode for night, result in album.heard.items()}
        assert statuses == {20: 1, 40: 1, 50: 1, 75: 1, album.healed[55]: 2}, album.heard
        # Rot waits for its file's turn, within 30 nights. That of day 55 was beyond repair.
        assert album.healed.keys() == {3, 12, 36, 55, 65}
        assert all(day <= night < day + 30 for day, night in album.healed.items()), album.healed
        assert silent(album.type("status", "-q", album.root))
        album.type("verify", album.root)
        disk.remount()
        files = [path for path in album.root.rglob("*") if ".hamfile" not in path.parts]
        assert {path: path.read_bytes() for path in files if path.is_file()} == album.truth
        assert len(sidecars(album)) == len(album.truth) + 24, "those deleted on day 75"


def sidecars(album):
    return list(album.root.glob(".hamfile/sidecars/**/*.hamp"))


def first_month(album):
    album.add("inbox", 8)
    album.sleep_until(3)
    album.rot("old/0.jpg", [50_000], mask=4)
    album.tag_photos("inbox", "-Rating=4")
    album.sleep_until(5)
    album.delete("inbox/6.jpg")
    album.delete("inbox/7.jpg")
    album.move("inbox/0.jpg", "inbox/Zoë's first snow.jpg")
    album.sleep_until(7)
    album.move("inbox", "trips/alps")
    album.sleep_until(9)
    album.tag_songs("music", "Untitled", 64)
    album.sleep_until(12)
    album.rot("music/0.mp3", range(8192, 12288))
    album.sleep_until(14)

    # A copy that takes two nights.
    path, photo = album / "panorama.jpg", jpeg(1000, side=640)
    with path.open("wb", buffering=0) as file:
        file.write(photo[:100_000])
        album.sleep_until(15)
        file.write(photo[100_000:200_000])
        album.sleep_until(16)
        file.write(photo[200_000:])
    album.truth[path] = photo
    album.sleep_until(20)

    # Under the old mtime, an edit cannot be told from a stray write.
    album.tag_photos("trips/alps", "-P", "-Subject=snow")
    album.type(*hint(album.sleep_until(21), "if they are right as they are"))
    album.sleep_until(25)
    album.tag_songs("music/1.mp3", "A better title", 196)
    album.sleep_until(31)


def second_month(album):
    album.add("party", 6)
    album.sleep_until(35)
    assert len(sidecars(album)) == len(album.truth) + 2, "those deleted on day 5"
    album.sleep_until(36)
    assert len(sidecars(album)) == len(album.truth)
    album.rot("panorama.jpg", range(1000, 400_000, 9000), mask=1)
    album.tag_photos("party/0.jpg", "-Rating=2", "-Subject=cake")
    album.move("party/0.jpg", "best/cake.jpg")
    album.sleep_until(40)

    # Ransomware. Only the backup has what it overwrote.
    backup = album.image.with_name("backup")
    shutil.copytree(album / "old", backup)
    for seed, path in enumerate(album.under("old")):
        path.write_bytes(noise(len(album.truth[path]), 2000 + seed))
    preview = album.type(*hint(album.sleep_until(41), "to see them")).stdout
    assert all(bytes(path) in preview for path in album.under("old"))
    shutil.copytree(backup, album / "old", dirs_exist_ok=True)
    album.sleep_until(45)
    album.delete("party/5.jpg")
    album.sleep_until(50)

    # From four stars to five is one flipped bit, as rot in a file that was also touched would be.
    album.tag_photos("trips/alps/1.jpg", "-Rating=5")
    album.type(*hint(album.sleep_until(51), "if it is right as it is"))
    album.sleep_until(55)

    # Damage beyond repair, for which there is a copy.
    make_file(album.image.with_name("copy.jpg"), album.truth[album / "party/1.jpg"])
    album.rot("party/1.jpg", range(60_000))
    album.sleep_until(63)


def third_month(album):
    album.add("spring", 5)
    album.add("concert", 2, mp3)
    album.sleep_until(65)
    album.tag_photos("spring", "-Rating=3", "-Subject=garden")
    album.tag_songs("concert", "Live", 255)
    album.rot("best/cake.jpg", range(512, 1024))
    album.sleep_until(68)
    album.move("old", "archive/old")
    album.sleep_until(75)

    # A whole folder is gone, and only their owner knows that this was meant.
    album.delete("archive")
    album.type(*hint(album.sleep_until(76), "if they are yours"))
    album.sleep_until(95)
