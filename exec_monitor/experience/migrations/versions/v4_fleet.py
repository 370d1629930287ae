"""Splits the totals by robot, adds their seconds, and adds the tables of fleets and peers."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.execute("DROP TRIGGER count_added")
    op.execute("DROP TRIGGER count_deleted")
    op.drop_table("totals")
    op.create_table(
        "totals",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("robot", "action", "outcome")),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
    )
    op.execute(
        """INSERT INTO totals SELECT robot, action, outcome, count(*), total(duration)
           FROM attempts GROUP BY robot, action, outcome"""
    )
    op.execute(
        """CREATE TRIGGER count_added AFTER INSERT ON attempts BEGIN
             INSERT INTO totals
             VALUES (NEW.robot, NEW.action, NEW.outcome, 1, coalesce(NEW.duration, 0))
             ON CONFLICT (robot, action, outcome)
             DO UPDATE SET attempts = attempts + 1, seconds = seconds + excluded.seconds;
           END"""
    )
    op.execute(
        """CREATE TRIGGER count_deleted AFTER DELETE ON attempts BEGIN
             UPDATE totals
             SET attempts = attempts - 1, seconds = seconds - coalesce(OLD.duration, 0)
             WHERE robot = OLD.robot AND action = OLD.action AND outcome = OLD.outcome;
           END"""
    )
    op.create_table(
        "fleets",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("sent", sa.Integer, nullable=False),
        sa.Column("peers_time", sa.Double),
    )
    op.create_table(
        "peers",
        sa.Column("action", sa.Text, primary_key=True),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("record", "attempts")),
    )
