"""The four problems on which simple bilevel methods are usually compared, with generated data."""

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from irsmd_dist import InverseProblem, LinearProblem


def regression(features: int = 200, rows: int = 60, held_out: int = 300) -> LinearProblem:
    """Build a least-squares problem with fewer rows than features, where h is the loss on validation rows."""
    rng = np.random.default_rng(0)
    true = rng.laplace(size=features) * (rng.random(features) < 0.1)
    matrix = rng.normal(size=(rows + 2 * held_out, features))
    targets = matrix @ (0.6 * true / np.abs(true).sum()) + 0.03 * rng.normal(size=len(matrix))
    (a, held, test), (b, held_targets, test_targets) = (np.split(each, [rows, -held_out]) for each in (matrix, targets))
    h = {"validation": held, "labels": held_targets}
    return LinearProblem(data=a, labels=b, test=test, test_labels=test_targets, loss="squared", h=h)


def census(rows: int = 1000, attributes: int = 10, levels: int = 5) -> LinearProblem:
    """Build a logistic regression on one-hot columns, like those of census data.

    The columns of each attribute sum to 1, so many x give the same predictions.
    """
    rng = np.random.default_rng(0)
    matrix = np.eye(levels)[rng.integers(levels, size=(rows, attributes))].reshape(rows, -1)
    scores = matrix @ rng.normal(0, 0.1, attributes * levels) + rng.logistic(size=rows)
    return LinearProblem(data=matrix, labels=np.sign(scores), loss="logistic", intercept=True)


def smooth(n: int = 1000) -> InverseProblem:
    """Build the inverse problem phillips with a quadratic h that prefers smooth solutions."""
    differences = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    return InverseProblem(name="phillips", n=n, h={"quadratic": differences.T @ differences + sp.eye_array(n)})


def deblurring(size: int = 256, image: str = "", width: float = 0.01, noise: float = 0.01) -> InverseProblem:
    """Build the problem of restoring a blurred and noisy picture, with the total variation as h.

    The Gaussian's standard deviation is `width` times the picture's side. `image` is a MATLAB file with a variable
    called "image". Without that file, a picture of `size` × `size` pixels is generated.
    """
    true = scipy.io.loadmat(image)["image"].astype(float) if image else _shapes(size)
    true, shape = true / true.max(), true.shape
    down, across = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij")
    response = np.exp(-2 * (np.pi * width * shape[0]) ** 2 * (down**2 + across**2))

    def blur(x: np.ndarray) -> np.ndarray:
        return fft.irfft2(response * fft.rfft2(x.reshape(shape)), shape).ravel()

    error = np.random.default_rng(0).normal(size=true.size)
    rhs = blur(true) + noise * np.linalg.norm(blur(true)) / np.linalg.norm(error) * error
    operator = LinearOperator((true.size, true.size), matvec=blur, rmatvec=blur, dtype=float)
    return InverseProblem(matrix=operator, rhs=rhs, true_x=true, h={"tv": list(shape)})


def _shapes(size: int) -> np.ndarray:
    """Draw a test picture of a disc, a diamond and a row of narrowing bars."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    bars = (np.abs(y - 0.5) < 0.25) & (np.abs(x) < 0.8) & (np.sin(12 * (x + 1) ** 2) > 0)
    return 0.6 * (np.hypot(x + 0.3, y + 0.3) < 0.4) + 0.4 * (np.abs(x - 0.25) + np.abs(y + 0.35) < 0.45) + 0.8 * bars
