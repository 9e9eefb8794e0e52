"""Read and validate what the user asks for: the tables of a sweep file, or the same settings given in Python."""
