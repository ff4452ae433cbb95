"""Chooses the service that a URL's scheme stands for."""

from hamfile.disk.remote.service import Location
from hamfile.errors import HamfileError
from hamfile.urls import parse


def locate(url: str) -> Location:
    scheme = parse(url).scheme
    try:
        if scheme in ("s3", "s3a"):
            from hamfile.disk.remote.s3 import S3Location

            return S3Location(url)
        from hamfile.disk.remote.generic import GenericLocation

        return GenericLocation(url)
    except ImportError as error:
        raise HamfileError(
            f"a URL needs the extra hamfile[remote] ({error}); "
            "in hamfile's checkout, run: pip install '.[remote]'"
        ) from None
