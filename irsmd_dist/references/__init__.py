"""Computes a problem's reference: f*, h*, the solution x*, and the frontier between f and h.

Solvers (`ascent`, `newton`, `lagrangian`) only propose points and multipliers. `checker` and `sensitivity` decide what
these prove. `find.find_reference` is the entry point.
"""
