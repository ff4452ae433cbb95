"""`--if-present` tells a disk that is away from a folder that is gone, on real mounts."""

import os
import subprocess
from contextlib import ExitStack

import pytest

from tests.disk import mounts
from tests.model.commands import run
from tests.patrol.trees import Tree
from tests.support import require_posix

require_posix("mounts")

pytestmark = pytest.mark.slow


def night(folder):
    """Return the exit status of `status`, which is 1 for a folder that is gone from its disk."""
    run("scrub", "-q", "-j1", "--if-present", folder, status=0)
    return run("status", folder).status


def first_night(folder):
    Tree.protected(folder, names=["a"])
    assert night(folder) == 0


@pytest.mark.parametrize("inside", ["", "photos"])
def test_a_disk_is_away_whatever_becomes_of_its_mount_point(tmp_path, inside):
    point = tmp_path / "my dïsk"
    with mounts.small_disk(point, "8m"):
        first_night(point / inside)
    assert night(point / inside) == 0
    with mounts.small_disk(point, "9m"):
        assert night(point / inside) == 0
    point.rmdir()  # as an automounter does
    assert night(point / inside) == 0


def test_a_bind_mount_from_the_same_disk_may_be_away(tmp_path):
    (tmp_path / "source").mkdir()
    with mounts.mounted(tmp_path / "view", "--bind", tmp_path / "source"):
        first_night(tmp_path / "view/photos")
    assert night(tmp_path / "view/photos") == 0


@pytest.mark.parametrize("file_system", ["ext4", "exfat"])
def test_a_disk_is_known_again_under_another_device_number(tmp_path, file_system):
    point, image = tmp_path / "my dïsk", tmp_path / "image"
    with ExitStack() as devices:
        with mounts.image_disk(point, image, file_system):
            first_night(point / "photos")
            os.rename(point / "photos", point / "pictures")
            assert night(point / "photos") == 1
        assert night(point / "photos") == 0
        # These take the numbers that the disk had.
        devices.enter_context(mounts.loop_device(image, "--read-only"))
        devices.enter_context(mounts.small_disk(tmp_path / "other", "1m"))
        with mounts.mounted_image(point, image, file_system):
            assert night(point / "photos") == 1


def test_a_subvolume_is_no_disk_of_its_own(tmp_path):
    with mounts.image_disk(tmp_path / "disk", tmp_path / "image", "btrfs") as point:
        subprocess.run(["btrfs", "-q", "subvolume", "create", point / "photos"], check=True)
        first_night(point / "photos")
        os.rename(point / "photos", point / "pictures")
        assert night(point / "photos") == 1
    assert night(point / "photos") == 0
