"""Alembic's entry point. `benchqa.store.migrate` hands it a connection that is already in a transaction."""

from alembic import context

from benchqa.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
