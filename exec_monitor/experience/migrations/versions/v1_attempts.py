"""Creates the tables of attempts, and their totals for each action."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "attempts",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("robot", "action", "argument_key", "outcome", "error_code", "error_msg")
        ),
        sa.Column("start", sa.Double, nullable=False),
        sa.Column("wall_start", sa.Double),
        sa.Column("happened", sa.Double, nullable=False),
        sa.Column("duration", sa.Double),
        *(
            sa.Column(name, sa.JSON, nullable=False)
            for name in ("arguments", "conditions", "effects", "context", "feedback")
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("attempts_in_order", "attempts", ["happened", "start"])
    op.create_index("attempts_by_action", "attempts", ["action", "happened", "start"])
    op.create_index("attempts_by_call", "attempts", ["action", "argument_key", "happened", "start"])
    op.create_table(
        "totals",
        sa.Column("action", sa.Text, primary_key=True),
        sa.Column("outcome", sa.Text, primary_key=True),
        sa.Column("attempts", sa.Integer, nullable=False),
    )
    op.execute(
        """CREATE TRIGGER attempts_are_final BEFORE UPDATE ON attempts BEGIN
             SELECT RAISE(ABORT, 'attempts are never rewritten');
           END"""
    )
    op.execute(
        """CREATE TRIGGER count_added AFTER INSERT ON attempts BEGIN
             INSERT INTO totals VALUES (NEW.action, NEW.outcome, 1)
             ON CONFLICT (action, outcome) DO UPDATE SET attempts = attempts + 1;
           END"""
    )
    op.execute(
        """CREATE TRIGGER count_deleted AFTER DELETE ON attempts BEGIN
             UPDATE totals SET attempts = attempts - 1
             WHERE action = OLD.action AND outcome = OLD.outcome;
           END"""
    )
