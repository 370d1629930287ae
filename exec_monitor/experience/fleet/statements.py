"""The fleet's tables, which `Reader` reads like a store's, and the statement that fills them."""

VERSION = 1

CREATE = f"""
CREATE SCHEMA IF NOT EXISTS exec_monitor;
CREATE TABLE exec_monitor.attempts (
  number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  id text NOT NULL UNIQUE,
  robot text NOT NULL, action text NOT NULL, outcome text NOT NULL,
  arguments text NOT NULL, argument_key text NOT NULL,
  conditions text NOT NULL, effects text NOT NULL, context text NOT NULL, feedback text NOT NULL,
  error_code text NOT NULL, error_msg text NOT NULL,
  start float8 NOT NULL, wall_start float8, happened float8 NOT NULL, duration float8
);
CREATE INDEX ON exec_monitor.attempts (happened);
CREATE INDEX ON exec_monitor.attempts (action, happened);
CREATE INDEX ON exec_monitor.attempts (robot, happened);
CREATE TABLE exec_monitor.totals (
  robot text, action text, outcome text, attempts bigint NOT NULL, seconds float8 NOT NULL,
  PRIMARY KEY (robot, action, outcome)
);
CREATE TABLE exec_monitor.version AS SELECT {VERSION} AS number;
"""

COLUMNS = {
    **dict.fromkeys(("id", "robot", "action", "outcome", "arguments", "argument_key"), "text"),
    **dict.fromkeys(("conditions", "effects", "context", "feedback"), "text"),
    **dict.fromkeys(("error_code", "error_msg"), "text"),
    **dict.fromkeys(("start", "wall_start", "happened", "duration"), "float8"),
}
_NAMES = ", ".join(COLUMNS)

# Each parameter is one column as an array. Rows are locked in one order, so that robots which hold
# the same attempts cannot deadlock.
ADD = f"""
WITH added AS (
  INSERT INTO exec_monitor.attempts ({_NAMES})
  SELECT * FROM unnest({", ".join(f"%b::{kind}[]" for kind in COLUMNS.values())}) AS sent ({_NAMES})
  ORDER BY id ON CONFLICT (id) DO NOTHING
  RETURNING robot, action, outcome, duration
), counted AS (
  INSERT INTO exec_monitor.totals AS old
  SELECT robot, action, outcome, count(*), coalesce(sum(duration), 0) FROM added
  GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
  ON CONFLICT (robot, action, outcome) DO UPDATE
  SET attempts = old.attempts + excluded.attempts, seconds = old.seconds + excluded.seconds
)
SELECT count(*) FROM added
"""
