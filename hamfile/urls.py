"""Tells a URL from a path, and keeps a URL's credentials out of all that is shown or stored."""

import os
import re
from typing import NamedTuple

_SCHEME = r"[A-Za-z][A-Za-z0-9+.:-]+"
# A password may hold a slash, as AWS's secrets do. After a host's colon there is only a port.
_LOGIN = r"[^/]*@|(?<=s3://)[^/:@]*:[^@]*@|[^/:@\[]*:(?!\d+(?:[/?]|$))[^@]*@"
_URL = rf"(?s)({_SCHEME})://({_LOGIN})?(.*?)(\?[^/?]*=.*)?"
#: Where `name@` stands for a part of the storage, and not for a user.
_NO_LOGIN = ("abfs", "abfss", "az")


class Url(NamedTuple):
    scheme: str
    #: With its `@`, as the query is with its `?`. Either may be empty.
    login: str
    place: str
    query: str

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}"


def is_url(path: str) -> bool:
    """Tell whether `path` is a URL. A local file comes first, whatever its name looks like."""
    return "://" in path and bool(re.match(_SCHEME + "://", path)) and not os.path.lexists(path)


def parse(url: str) -> Url:
    match = re.fullmatch(_URL, url)
    assert match
    scheme, login, place, query = match.groups("")
    if scheme in _NO_LOGIN and ":" not in login:
        login, place = "", login + place
    elif scheme in ("http", "https") and "?" in place:  # a token need not have a name
        place, mark, rest = place.partition("?")
        query = mark + rest + query
    return Url(scheme, login, place, query)


def public(path: str) -> str:
    """Return a URL without its login and query, and a path as it is."""
    return str(parse(path)) if is_url(path) else path


def without_credentials(text: str, *urls: str) -> str:
    """Clean a message of the credentials in `urls`, and in any other URL that it quotes."""
    if not urls and "://" not in text:
        return text
    from urllib.parse import unquote

    for url in map(parse, urls):
        password = url.login[:-1].partition(":")[2]
        for secret in filter(None, (url.login, url.query, password)):
            text = text.replace(secret, "").replace(unquote(secret), "")
    return re.sub(rf"{_SCHEME}://[^\s'\"`]*", lambda match: public(match[0]), text)


def below(url: str, path: str) -> str:
    """Return the URL of `path` under a prefix, with the same credentials."""
    scheme, login, place, query = parse(url)
    return f"{scheme}://{login}{place.removesuffix('/')}/{path}{query}"


def local_name(path: str) -> str:
    """Return the path that a `file://` URL stands for, and anything else as it is."""
    return path[len("file://") :] if path.startswith("file://") and is_url(path) else path
