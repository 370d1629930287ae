"""Adds each attempt's features, measurements and error name, and the table of places."""

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.add_column("attempts", sa.Column("error_name", sa.Text, nullable=False, server_default=""))
    for name in ("features", "measurements"):
        op.add_column("attempts", sa.Column(name, sa.JSON, nullable=False, server_default="{}"))
    op.execute(
        """CREATE INDEX attempts_with_position ON attempts (happened, start)
           WHERE features LIKE '%_x"%'"""
    )
    op.create_table(
        "places",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("x", "y")),
        sa.Index("places_by_position", "x", "y"),
        sqlite_autoincrement=True,
    )
