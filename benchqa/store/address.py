"""Where a database is. The password goes to the driver and nowhere else."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, unquote

from sqlalchemy import URL

from benchqa.errors import InputError

FILE_NAME = "benchqa.sqlite3"

_FORMS = "Write postgresql://user:password@host:5432/name, or the path of a SQLite file that exists."
_OPTION = r"(?>(?:user|password|sslpassword)=[^&]*|\w+=[^&@]*)"
_SERVER = re.compile(
    r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<host>[^:/?]*))(?::(?P<port>\d{1,5}))?(?:/(?P<name>[^?]*))?"
)


@dataclass(frozen=True, slots=True)
class Address:
    name: str
    """How messages call the database."""
    url: URL = field(repr=False)
    file: Path | None = None
    """The SQLite file; None for a server."""
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of_file(cls, path: Path) -> Self:
        path = path.expanduser().resolve()
        return cls(str(path), URL.create("sqlite", database=str(path)), path)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a URL, or the path of a database, of its folder or of its workspace."""
        # No message repeats the text: a mistyped URL still holds its password.
        scheme, is_url, rest = text.strip().partition("://")
        backend = scheme.lower().partition("+")[0]
        if not is_url:
            path = Path(os.path.expanduser(text))  # noqa: PTH111 - pathlib raises on "~name"
            for file in (path, path / FILE_NAME, path / "db" / FILE_NAME):
                try:
                    if file.is_file():
                        return cls.of_file(file)
                except OSError:
                    break
        elif backend == "sqlite" and rest.startswith("/") and rest[1:] not in ("", ":memory:"):
            return cls.of_file(Path(rest[1:]))
        elif backend in ("postgresql", "postgres"):
            return cls._of_server(rest)
        raise InputError(f"The database's address is neither a known URL nor a file. {_FORMS}")

    @classmethod
    def _of_server(cls, text: str) -> Self:
        # People paste passwords with @, / or ? unescaped. A general parser would take the rest of such a
        # password for the host, and the error would print it.
        options = re.search(rf"\?({_OPTION}(?:&{_OPTION})*)$", text)
        text, query = (text[: options.start()], options[1]) if options else (text, "")
        credentials, _, server = text.rpartition("@")
        user, _, password = credentials.partition(":")
        found = _SERVER.fullmatch(server)
        if not found:
            raise InputError(f"The database's URL has a host, port or option that cannot be read. {_FORMS}")
        settings = dict(parse_qsl(query))
        url = URL.create(
            "postgresql+psycopg",
            username=unquote(user) or None,
            password=unquote(password) or None,
            host=found["v6"] or unquote(found["host"]) or None,
            port=int(found["port"]) if found["port"] else None,
            database=unquote(found["name"] or "") or None,
            query=settings,
        )
        secrets = {password, unquote(password), *(v for k, v in settings.items() if "password" in k)} - {""}
        name = f"postgresql://{user}{'@' if user else ''}{server}"
        return cls(name, url, None, tuple(sorted(secrets, key=len, reverse=True)))

    def scrub(self, message: str) -> str:
        for secret in self.secrets:
            message = message.replace(secret, "***")
        return message
