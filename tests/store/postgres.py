"""A private PostgreSQL server on the loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from tests.support import absent

PASSWORD = "s3cret@pa/ss?w0rd"


class Server:
    def __init__(self, port):
        self.port, self._names = port, []

    def url(self, database, password=None):
        return f"postgresql://qa:{password or quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/{database}"

    def new_database(self, encoding="UTF8"):
        """Return the URL of an empty database."""
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
        self._names.append(name)
        return self.url(name)

    def drop_databases(self):
        while self._names:
            self.execute(f"DROP DATABASE IF EXISTS {self._names.pop()} WITH (FORCE)")

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)


def _programs():
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: float(p.parts[-3]))
    initdb = installed[-1] if installed else shutil.which("initdb")
    if not initdb:
        absent("needs PostgreSQL's server programs (Debian: postgresql)")
    return Path(initdb).resolve().parent


@contextmanager
def running_server():
    programs = _programs()
    # PostgreSQL refuses to run as root, and its own user cannot enter pytest's folders.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="benchqa-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD, encoding="utf-8")
        if user:
            for path in (folder, folder / "password"):
                shutil.chown(path, user)

        def call(program, *arguments):
            command = [programs / program, "-D", folder / "data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=120)

        call(
            "initdb",
            "-U",
            "qa",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        )
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        # A zone far from UTC shows any time that passes through the server's own.
        settings = f"listen_addresses='127.0.0.1'\nport={port}\nunix_socket_directories=''\n"
        settings += "fsync=off\ntimezone='Asia/Tokyo'\n"
        (folder / "data" / "postgresql.auto.conf").write_text(settings, encoding="utf-8")
        try:
            call("pg_ctl", "-w", "-l", "server.log", "start")
            yield Server(port)
        finally:
            if (folder / "data" / "postmaster.pid").exists():
                call("pg_ctl", "-w", "-m", "immediate", "stop")
