"""Reads tables as people, spreadsheets and recorders save them.

Attempt logs, force signals and manifests are all read through this package, so they accept the
same files. They add only what their columns mean.

- `text` decodes a file.
- `formats` makes a `grid` of cells from `delimited` text, `json_lines` or a `workbook`.
- `table` finds the header, and passes over the rows that are not data. `headerless` does without.
- `numbers`, `times` and `outcomes` parse cells, and `arrays` parses whole columns at once.

Where a file could mean two things, the reader raises a `TableError`. It does not guess.
"""
