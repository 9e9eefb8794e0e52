"""Each method's rule for least squares, transcribed plainly: rule(problem, x0, steps, **parameters) → solution."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, linprog
from scipy.stats import norm

from irsmd_dist.core.sampling import SamplePath
from tests import plain


def least_squares(matrix, targets, shape, mu, l1, steps):
    """f is the mean of the squares."""
    return SimpleNamespace(
        A=matrix,
        b=targets,
        mu=mu,
        l1=l1,
        L=2 * np.linalg.norm(matrix, 2) ** 2 / len(matrix),
        f=lambda x: np.mean((matrix @ x - targets) ** 2),
        gradient=lambda x: 2 * matrix.T @ (matrix @ x - targets) / len(matrix),
        g_h=lambda x: mu * x + l1 * np.sign(x),
        sampled=plain.row_oracle(matrix, targets, "squared", steps),
        twice=plain.row_oracle(matrix, targets, "squared", 2 * steps),
        h=lambda x: mu / 2 * x @ x + l1 * np.abs(x).sum(),
        project=plain.projection(shape),
        box=shape["box"],
    )


def ir_smd(p, x0, steps, **parameters):
    return plain.averaged(plain.subgradient_step(p.sampled, p.project, p.mu, p.l1), x0, steps, **parameters)[0]


def ir_smd_prox(p, x0, steps, **parameters):
    return plain.averaged(plain.proximal_step(p.sampled, p.project, p.mu, p.l1), x0, steps, **parameters)[0]


def sequential(p, x0, steps, a, gamma0, lambda0, shrink, inner):
    k, solution, lam, length = 0, x0, lambda0, int(inner)
    while k < steps:
        iterates = [solution]
        for _ in range(min(length, steps - k)):
            x = iterates[-1]
            iterates.append(p.project(x - gamma0 / (k + 1) ** a * (p.sampled(x, k) + lam * p.g_h(x))))
            k += 1
        solution, lam, length = np.mean(iterates, axis=0), lam * shrink, 2 * length
    return solution


def solodov(p, x, steps, lambda0, b, step):
    for k in range(steps):
        lam = lambda0 / (k + 1) ** b
        slope, alpha = p.gradient(x) + lam * p.mu * x, step / (p.L + lam * p.mu)
        while True:
            z = p.project(x - alpha * slope)
            if p.f(z) + lam * p.mu / 2 * z @ z <= p.f(x) + lam * p.mu / 2 * x @ x + 0.1 * slope @ (z - x):
                break
            alpha /= 2
        x = z
    return x


def mng(p, x0, steps):
    x = np.zeros_like(x0)
    for _ in range(steps):
        t = p.project(x - p.gradient(x) / p.L)
        g = p.L * (x - t)
        normals, levels = np.array([-g, x]), np.array([3 * g @ g / (4 * p.L) - g @ x, x @ x])
        # The least-norm point of two half-spaces is that of one of their faces.
        faces = [np.linalg.lstsq(normals[rows], levels[rows])[0] for rows in ([0], [1], [0, 1])]
        x = min((z for z in faces if np.all(normals @ z >= levels - 1e-13)), key=np.linalg.norm)
    return t


def big_sam(p, x, steps, alpha0, step, smoothing):
    for k in range(1, steps + 1):
        y, z = p.project(x - step * p.gradient(x) / p.L), x - 2 / (p.mu + p.mu) * p.g_h(x)
        alpha = min(alpha0 / k, 1)
        if p.l1:
            z, alpha = plain.soft(x, p.l1 * smoothing / p.mu) / (1 + smoothing), min(alpha0 / smoothing / k, 1)
        x = alpha * z + (1 - alpha) * y
    return y


def dual_diagonal(p, x0, steps, lambda0, beta, step):
    u, tau = np.zeros(len(p.b)), step / (np.linalg.norm(p.A, 2) ** 2 / p.mu + lambda0)
    for k in range(steps + 1):
        x = p.project(plain.soft(-p.A.T @ u, p.l1) / p.mu)
        u = u + tau * (p.A @ x - p.b - lambda0 / (k + 1) ** beta * u)
    return x


def rssa(p, x0, steps, c, epsilon0, **parameters):
    uniform = SamplePath(0, 0).uniform("method", 0, steps, len(x0) + 1)

    def shifted(x, k):
        direction = norm.ppf(uniform[k, :-1])
        length = epsilon0 / (k + 1) ** c * uniform[k, -1] ** (1 / len(x))
        return p.sampled(x + length * direction / np.linalg.norm(direction), k)

    return plain.averaged(plain.subgradient_step(shifted, p.project, p.mu, p.l1), x0, steps, **parameters)[0]


def ir_ig(p, x0, steps, **parameters):
    def one_pass(x, k, gamma, lam):
        for row, target in zip(p.A, p.b, strict=True):
            x = p.project(x - gamma * (2 * (row @ x - target) * row + lam * p.g_h(x)))
        return x

    return plain.averaged(one_pass, x0, steps // len(p.b), **parameters)[0]


def rb_irg(p, x0, steps, blocks, **parameters):
    edges = len(x0) * np.arange(int(blocks) + 1) // int(blocks)
    drawn = SamplePath(0, 0).draw("method", 0, steps, 1, int(blocks))[:, 0]

    def one_block(x, k, gamma, lam):
        block, moved = slice(edges[drawn[k]], edges[drawn[k] + 1]), x.copy()
        moved[block] = p.project(x - gamma * (p.gradient(x) + lam * p.g_h(x)))[block]
        return moved

    return plain.averaged(one_block, x0, steps, **parameters)[0]


def quadratic_term(form, n):
    """The matrix Q of a further term ½xᵀQx in h, which is 0 if there is none, and its largest eigenvalue."""
    return (np.zeros((n, n)), 0) if form is None else (form, np.linalg.norm(form, 2))


def ir_apg(p, x, steps, lambda0, beta, step, form=None):
    y, (form, l_form) = x, quadratic_term(form, len(x))
    for k in range(steps):
        lam = lambda0 / (k + 2) ** beta
        gamma = step / (p.L + lam * l_form)
        moved, t = y - gamma * (p.gradient(y) + lam * form @ y), gamma * lam
        x, before = p.project(plain.soft(moved, p.l1 * t) / (1 + p.mu * t)), x
        y = x + ((k + 2) / 2 - 1) / ((k + 3) / 2) * (x - before)
    return x


def a_irg(p, x0, steps, **parameters):
    return plain.algorithm_1(lambda x, k: p.gradient(x), p.project, x0, steps, p.mu, p.l1, **parameters)


def dbgd(p, x, steps, step, alpha, beta, floor):
    for _ in range(steps):
        g = p.gradient(x)
        w = max(0, (min(alpha * (p.f(x) - floor), beta * g @ g) - p.g_h(x) @ g) / (g @ g))
        x = p.project(x - step / (p.L + p.mu) * (p.g_h(x) + w * g))
    return x


def bi_sg(p, x, steps, c, alpha, step, form=None):
    form, l_form = quadratic_term(form, len(x))
    for k in range(steps):
        y, t = p.project(x - step * p.gradient(x) / p.L), c / max(1, l_form) / (k + 1) ** alpha
        x = plain.soft(y - t * form @ y, t * p.l1) / (1 + t * p.mu)
    return y


def corner(p, g):
    return np.where(g > 0, p.box[0], np.where(g < 0, p.box[1], 0))


def cg_bio(p, x, steps, epsilon, offset):
    while steps and (gap := p.gradient(x) @ -(d := corner(p, p.gradient(x)) - x)) > epsilon / 2:
        x, steps = x + min(1, gap / (p.L * d @ d)) * d, steps - 1
    level = p.f(x)
    for j in range(steps):
        s = linprog(p.g_h(x), [p.gradient(x)], [p.gradient(x) @ x + level - p.f(x)], bounds=p.box).x
        x = x + 2 / (j + offset) * (s - x)
    return x


def agm_bio(p, x, steps, step):
    z, alone, before, total = x, x, x, 0
    for k in range(steps):
        ahead = alone + (k - 1) / (k + 2) * (alone - before)
        alone, before = p.project(ahead - p.gradient(ahead) / p.L), alone
        a = step * (k + 1) / (4 * p.mu)
        y = (total * x + a * z) / (total + a)
        v, g = z - a * p.g_h(y), p.gradient(y)

        def beyond(price, v=v, g=g, y=y, level=p.f(alone)):  # noqa: B008
            return p.f(y) + g @ (p.project(v - price * g) - y) - level

        z = p.project(v - (brentq(beyond, 0, 1e9, xtol=1e-14) if beyond(0) > 0 else 0) * g)
        x, total = (total * x + a * z) / (total + a), total + a
    return x


def fc_bio(p, x, steps, stride, epsilon, rounds):
    count = steps // int(rounds + 2)

    def minimise(slope, x):
        iterates = [x]
        for _ in range(count):
            g = slope(iterates[-1])
            length = stride * (p.box[1] - p.box[0]) * np.sqrt(len(x) / count)
            iterates.append(p.project(iterates[-1] - length * g / np.linalg.norm(g)))
        return np.mean(iterates[1:], axis=0)

    low = p.h(x := minimise(p.g_h, x))
    answer = x = minimise(p.gradient, x)
    least, high = p.f(x), p.h(x)
    for _ in range(steps // count - 2):
        t = (low + high) / 2
        x = minimise(lambda x, t=t: p.g_h(x) if p.h(x) - t > p.f(x) - least else p.gradient(x), x)
        answer, low, high = (answer, t, high) if max(p.h(x) - t, p.f(x) - least) > epsilon / 2 else (x, low, t)
    return answer


def ir_scg(p, x, steps, lambda0, b):
    iterates, sigma, d_f, d_h = [x], lambda0 / np.arange(1, steps + 2) ** b, 0, 0
    for t in range(steps):
        x, before, alpha = iterates[t], iterates[max(t - 1, 0)], 2 / (t + 2)
        d_f = p.sampled(x, t) + (1 - alpha) * (d_f - p.sampled(before, t))
        d_h = p.g_h(x) + (1 - alpha) * (d_h - p.g_h(before))
        iterates.append(x + alpha * (corner(p, d_f + sigma[t] * d_h) - x))
    weights = [i * (i + 1) * (sigma[i - 1] - sigma[i]) for i in range(1, steps + 1)]
    weights[-1] += steps * (steps + 1) * sigma[steps]
    return np.average(iterates[1:], axis=0, weights=weights)


def ar_ip_seg(p, x, steps, a, b, r, gamma0, rho0):
    ys, weights = [], []
    for t in range(steps):
        gamma, rho = gamma0 / (t + 1) ** a, rho0 * (t + 1) ** b
        y = p.project(x - gamma * (p.g_h(x) + rho * p.twice(x, 2 * t)))
        x = p.project(x - gamma * (p.g_h(y) + rho * p.twice(y, 2 * t + 1)))
        ys.append(y), weights.append((gamma * rho) ** r)
    return np.average(ys, axis=0, weights=weights)


def bundle(p, x, steps, gamma0, lambda0, b, cuts):
    def cuts_at(y):
        return np.array([[*g, level - g @ y] for level, g in ((p.f(y), p.gradient(y)), (p.h(y), p.g_h(y)))])

    latest, aggregate, serious = [cuts_at(x)], cuts_at(x), 0
    for _ in range(steps):
        lam, y, tops = lambda0 / (serious + 1) ** b, cp.Variable(len(x)), cp.Variable(2)
        models = np.stack([*latest[-int(cuts) :], aggregate], axis=1)
        under = [model[:, :-1] @ y + model[:, -1] <= top for model, top in zip(models, tops, strict=True)]
        objective = cp.Minimize(tops[0] + lam * tops[1] + cp.sum_squares(y - x) / (2 * gamma0))
        exact = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)
        least = cp.Problem(objective, [*under, y >= p.box[0], y <= p.box[1]]).solve(cp.CLARABEL, **exact)
        aggregate = np.array([np.average(m, 0, each.dual_value) for m, each in zip(models, under, strict=True)])
        before, after = (p.f(at) + lam * p.h(at) for at in (x, y.value))
        latest.append(cuts_at(y.value))
        if after <= before - 0.1 * (before - least):
            x, serious = y.value, serious + 1
    return x


RULES = {
    "a-irg": a_irg,
    "dbgd": dbgd,
    "bi-sg": bi_sg,
    "cg-bio": cg_bio,
    "agm-bio": agm_bio,
    "fc-bio": fc_bio,
    "ir-scg": ir_scg,
    "ar-ip-seg": ar_ip_seg,
    "bundle": bundle,
    "ir-smd": ir_smd,
    "ir-smd-prox": ir_smd_prox,
    "smd": lambda p, x0, steps, **parameters: ir_smd(p, x0, steps, b=0, lambda0=0, **parameters),
    "fixed": lambda p, x0, steps, **parameters: ir_smd(p, x0, steps, b=0, **parameters),
    "sequential": sequential,
    "solodov": solodov,
    "mng": mng,
    "big-sam": big_sam,
    "dual-diagonal": dual_diagonal,
    "rssa": rssa,
    "ir-ig": ir_ig,
    "rb-irg": rb_irg,
    "ir-apg": ir_apg,
}
