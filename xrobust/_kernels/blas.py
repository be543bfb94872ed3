"""SciPy's BLAS and LAPACK for kernels.

`factorise`, `whiten` and `add_gram` take whole C-contiguous arrays, which their caller holds for the
length of the call. The others work on column-major blocks of a larger array, given by address.
The routines are linked by name and not by pointer, so that kernels which call them can be cached.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from .policy import kernel


def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"xrobust_{name}", address)
    return types.ExternalFunction(f"xrobust_{name}", types.void(*[types.intp] * arguments))


_dpotrf, _dpotri = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotri", 5)
_dtrsm, _dsyrk = _routine("blas", "dtrsm", 11), _routine("blas", "dsyrk", 10)
_dgemm, _dsymm = _routine("blas", "dgemm", 13), _routine("blas", "dsymm", 12)
LEFT, RIGHT, PLAIN, TRANSPOSED = (ord(letter) for letter in "LRNT")


@kernel
def address(array: np.ndarray, index: int) -> int:
    """Where element `index` of a contiguous array of floats lies."""
    return np.intp(array.ctypes.data) + 8 * index  # type: ignore[return-value]


@kernel
def _arguments(work: np.ndarray, letters: tuple, sizes: tuple, alpha: float, beta: float) -> int:
    """Lay out Fortran's by-reference arguments in `work`, which the caller keeps alive."""
    small = work.view(np.int32)
    for i in range(4):
        small[i] = letters[i] * 0x01010101  # the same letter in either byte order
    for i in range(6):
        small[4 + i] = sizes[i]
    work[5], work[6] = alpha, beta
    return address(work, 0)


@kernel
def cholesky(work: np.ndarray, n: int, a: int, lda: int, invert: bool) -> int:
    """Factorise a lower triangle in place, or turn its factor into the inverse. Returns `info`."""
    w = _arguments(work, (LEFT, 0, 0, 0), (n, lda, 0, 0, 0, 0), 0.0, 0.0)
    if invert:
        _dpotri(w, w + 16, a, w + 20, w + 24)
    else:
        _dpotrf(w, w + 16, a, w + 20, w + 24)
    return work.view(np.int32)[6]


@kernel
def divide(work: np.ndarray, how: int, m: int, n: int, a: int, lda: int, b: int, ldb: int) -> None:
    """B (m x n) becomes B op(A)⁻¹, for lower triangular A."""
    w = _arguments(work, (RIGHT, LEFT, how, PLAIN), (m, n, lda, ldb, 0, 0), 1.0, 0.0)
    _dtrsm(w, w + 4, w + 8, w + 12, w + 16, w + 20, w + 40, a, w + 24, b, w + 28)


@kernel
def downdate(work: np.ndarray, n: int, k: int, a: int, lda: int, c: int) -> None:
    """The lower triangle of C (n x n) becomes -A A'."""
    w = _arguments(work, (LEFT, PLAIN, 0, 0), (n, k, lda, n, 0, 0), -1.0, 0.0)
    _dsyrk(w, w + 4, w + 16, w + 20, w + 40, a, w + 24, w + 48, c, w + 28)


@kernel
def subtract_product(work: np.ndarray, how: tuple, sizes: tuple, a: int, b: int, c: int) -> None:
    """C becomes C - op(A) op(B). `sizes` is (m, n, k, lda, ldb, ldc)."""
    w = _arguments(work, (how[0], how[1], 0, 0), sizes, -1.0, 1.0)
    _dgemm(w, w + 4, w + 16, w + 20, w + 24, w + 40, a, w + 28, b, w + 32, w + 48, c, w + 36)


@kernel
def negate_product(work: np.ndarray, m: int, n: int, a: int, b: int, c: int, ldc: int) -> None:
    """C becomes -A B, for A (m x m) symmetric and given by its lower triangle."""
    w = _arguments(work, (LEFT, LEFT, 0, 0), (m, n, m, m, ldc, 0), -1.0, 0.0)
    _dsymm(w, w + 4, w + 16, w + 20, w + 40, a, w + 24, b, w + 28, w + 48, c, w + 32)


@kernel
def _cross_products(work: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    k, n = rows.shape
    w = _arguments(work, (LEFT, TRANSPOSED, 0, 0), (k, n, n, k, 0, 0), 1.0, 1.0)
    a, c = address(rows, 0), address(out, 0)
    _dsyrk(w, w + 4, w + 16, w + 20, w + 40, a, w + 24, w + 48, c, w + 28)


@kernel
def add_gram(rows: np.ndarray, out: np.ndarray) -> None:
    """Add `rows @ rows.T` to the upper triangle of `out`."""
    _cross_products(np.empty(7), rows, out)


@kernel
def factorise(matrix: np.ndarray) -> bool:
    """Replace the upper triangle by R, where R'R is the matrix. False if it is not positive definite."""
    return cholesky(np.empty(7), len(matrix), address(matrix, 0), len(matrix), False) == 0


@kernel
def whiten(factor: np.ndarray, rows: np.ndarray) -> None:
    """`rows` becomes R'⁻¹ `rows`, for the R that `factorise` left in `factor`."""
    k, n = rows.shape
    divide(np.empty(7), TRANSPOSED, n, k, address(factor, 0), k, address(rows, 0), n)
