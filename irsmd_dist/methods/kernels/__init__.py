"""Compiled loops (kernels) that take the methods' steps.

Most are forms of IR-SMD's recursion for different shapes of data. Forms of the same step differ in speed, and in their
results only by rounding. They share these arguments:

- `f`, `h`: the sources of the sampled subgradients of f and of h.
- `penalty`: the elastic net in h. `geometry`: the mirror map, with its set.
- `rates`: a row for each step k, with γ_k, λ_k, and the weight of x_k in each average.
- `x`: the iterate of one tile, which is one trajectory (lane) or a SIMD vector of them.
- `sums`: the weighted sum of the iterates, for each average. An average's index is called its slot.
- `g`: scratch space for a subgradient.
"""
