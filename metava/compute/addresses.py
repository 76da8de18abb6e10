"""Naming a store or a scheduler in a message, with no password or token."""

import os
import re
from urllib.parse import unquote

_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")
_WITHHELD = "the reason is not shown, as it may hold a password"


def shown(uri: str) -> str:
    """The URI without its password and query. Of one that is in doubt, only the scheme."""
    import sqlalchemy

    try:
        url = sqlalchemy.make_url(uri).set(query={})
    except (sqlalchemy.exc.ArgumentError, ValueError):
        is_path = not re.search("[:@=?]", uri[2:])  # After any drive letter.
        return uri if is_path else "(a URI that cannot be parsed)"
    if url.get_backend_name() == "sqlite" and url.username is url.host is None:
        return f"{url.drivername}:///{url.database or ''}"
    # An unescaped @ in a password, or an ODBC string, leaves a part of it where the host belongs.
    login, place = uri.rpartition("@")[0], f"{url.host or ''}/{url.database or ''}"
    if re.search("[@=]", login) or re.search(r"[^\w.:/-]", place):
        return f"{url.drivername}://***"
    if url.username and url.password is None:  # A token.
        return url._replace(username=None).render_as_string()
    return url.render_as_string(hide_password=True)


def reason(error: BaseException, uri: str) -> str:
    """The first line of a library's error, unless it has any piece of what `shown` hides.

    Libraries split and escape a URI each in their own way, so masking the password would miss some.
    """
    name, line = shown(uri), (str(error).strip() or type(error).__name__).splitlines()[0]
    if "@" in uri:
        line = line.replace(uri.rstrip("/"), name)
    secrets = " ".join([uri, *(os.environ.get(variable, "") for variable in _VARIABLES)])
    said = f"{line} {unquote(line)}".lower()
    return _WITHHELD if any(piece in said for piece in _pieces(secrets) - _pieces(name)) else line


def _pieces(text: str) -> set[str]:
    """Its words, and the other characters that do not divide a URI, in lower case."""
    text = f"{text} {unquote(text)}".lower()
    return {*re.findall("[a-z0-9]+", text), *re.findall(r"""[^\s:/@?#&=;,+%{}\[\]\\'"]+""", text)}
