"""The bilevel problems (f, h and the feasible set), and how methods get subgradients from their samples."""
