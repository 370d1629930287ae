"""Adds the tables of recoveries, and of the task goals of typed commands."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    texts = {
        "recoveries": ("failure", "kind", "plan", "step", "reason"),
        "goal_runs": ("sentence", "goal"),
    }
    others: dict[str, dict[str, Any]] = {
        "recoveries": dict.fromkeys(("assessed", "chance", "duration"), sa.Double),
        "goal_runs": {"facts": sa.JSON},
    }
    for table, names in texts.items():
        op.create_table(
            table,
            sa.Column("id", sa.Text, primary_key=True),
            sa.Column("time", sa.Double, nullable=False, index=True),
            sa.Column("succeeded", sa.Boolean, nullable=False),
            *(sa.Column(name, sa.Text, nullable=False) for name in ("task_id", *names)),
            *(sa.Column(name, kind, nullable=False) for name, kind in others[table].items()),
        )
