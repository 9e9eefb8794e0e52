"""Turn a validated sweep into work for the engine: opened problems, points, runs, their ids, and packs."""
