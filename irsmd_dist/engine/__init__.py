"""The engine: the loop that computes and stores the runs of every sweep. Nothing here needs Ray."""
