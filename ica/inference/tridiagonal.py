"""Symmetric matrices that are block tridiagonal, at a cost that is linear in the number of blocks."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from numpy.typing import NDArray
from scipy import sparse


class Tridiagonal(NamedTuple):
    """Both are [block, size, size]. `below[i]` joins block i to the one before, so the first is zero."""

    diagonal: Array
    below: Array

    def factor(self) -> "Factor":
        """Not finite unless the matrix is positive definite."""
        identity = jnp.eye(self.diagonal.shape[1])

        def one_block(before: Array, block: Self) -> tuple[Array, Factor]:
            below = block.below @ before.T
            root = lax.linalg.cholesky(block.diagonal - below @ below.T, symmetrize_input=False)
            inverse = solve_triangular(root, identity, lower=True)
            return inverse, Factor(inverse, below)

        return lax.scan(one_block, identity, self)[1]

    def as_sparse(self) -> sparse.csr_array:
        count, size, _ = self.diagonal.shape
        starts, shape = np.arange(count + 1), (count * size,) * 2

        def banded(blocks: NDArray, offset: int) -> sparse.bsr_array:
            return sparse.bsr_array((blocks, np.maximum(starts[:-1] - offset, 0), starts), shape=shape)

        below = banded(np.asarray(self.below), 1)
        return sparse.csr_array(banded(np.asarray(self.diagonal), 0) + below + below.T)


class Factor(NamedTuple):
    """The Cholesky factor: the inverses of its diagonal blocks, and the blocks below those."""

    inverse: Array
    below: Array

    @property
    def half_log_determinant(self) -> Array:
        return -jnp.sum(jnp.log(jnp.diagonal(self.inverse, axis1=1, axis2=2)))

    def solve(self, right: Array) -> Array:
        """[block, size]."""
        return self.backward(self.forward(right))

    def forward(self, right: Array) -> Array:
        """The inverse of the factor, times `right`."""

        def one_block(before: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
            inverse, below, own = block
            return (solved := inverse @ (own - below @ before)), solved

        return lax.scan(one_block, jnp.zeros(right.shape[1]), (*self, right))[1]

    def backward(self, right: Array) -> Array:
        """The inverse of its transpose, times `right`."""

        def one_block(passed: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
            inverse, below, own = block
            return (solved := (own - passed) @ inverse) @ below, solved

        return lax.scan(one_block, jnp.zeros(right.shape[1]), (*self, right), reverse=True)[1]

    def band_of_inverse(self) -> Tridiagonal:
        """The blocks of the matrix's inverse that lie where the matrix has its own."""
        before = jnp.roll(self.inverse, 1, axis=0)

        def backward(passed: Array, block: tuple[Array, Array]) -> tuple[Array, Tridiagonal]:
            inverse, gain = block
            own = inverse.T @ inverse + passed
            return gain.T @ own @ gain, Tridiagonal(own, -own @ gain)

        return lax.scan(backward, 0 * before[0], (self.inverse, self.below @ before), reverse=True)[1]
