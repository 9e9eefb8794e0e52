"""Read the user's data, in any supported format, into the rows and targets of a problem.

`dataset.open_dataset` is the entry point. `files` finds and opens the files, `formats` parses each chunk into a
`Frame`, `guessing` works out what a table's columns are, and `columns` turns frames into numbers. `smps` is separate:
it reads two-stage linear programs.
"""
