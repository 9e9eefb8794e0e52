"""Guess from a table's first rows how it is written and what each of its columns is for."""
