"""The bundled optimisation methods, one in each file, and their compiled kernels.

Each method seeks the least h among the minimisers of f over a set X. Their formulas share this notation:

- x⁺ is the next iterate, and Π is the Euclidean projection onto X.
- g_F and g_H (or g_f and g_h) are sampled subgradients of f and h.
- L and L_h are the Lipschitz constants of ∇f and ∇h, and μ_h is h's modulus of strong convexity.
- soft(x, t) is soft thresholding, sign(x)·max(|x| − t, 0).
"""
