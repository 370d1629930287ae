"""The error that reading a table raises."""


class TableError(Exception):
    """A table cannot be read. The caller adds the file's name to the message.

    `fix` says how to change the file. `flag` says which flag of `exec-monitor import` settles the
    matter instead, and `setting` is that flag's name. `line` and `column` are where the problem
    is, if that is known.
    """

    def __init__(
        self, problem: str, fix: str = "", *, flag: str = "", setting: str = "", line: int = 0
    ) -> None:
        super().__init__(f"{problem} {fix}".strip())
        self.setting = setting
        self.line = line
        self.column = ""
        self.message_with_flag = f"{problem} {flag or fix}".strip()
