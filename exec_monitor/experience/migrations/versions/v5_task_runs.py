"""Adds the table of task runs, each with its prediction and its steps."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    predicted = (f"predicted_{name}" for name in ("success", "q05", "q50", "q95"))
    texts = "task", "outcome", "reason", "prediction"
    op.create_table(
        "task_runs",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("start", sa.Double, nullable=False, index=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in texts),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("switches", "recoveries")),
        *(sa.Column(name, sa.Double) for name in ("duration", *predicted)),
        sa.Column("steps", sa.JSON, nullable=False),
    )
