"""Runs the migrations. Alembic calls it with the connection from `schema.migrator`."""

from alembic import context

from exec_monitor.experience.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
