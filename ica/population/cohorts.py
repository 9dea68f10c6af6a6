"""Cohort analysis: numbers and F at age from catch at age, backward from the last year."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax

from ica.population.fishing import exposure
from ica.population.step import Rules, grow_older, with_recruits

_NEWTON_STEPS = 8


def _root(gap: Callable[[Array], Array], f: Array) -> Array:
    """Newton's method on ln F, from a good first `f`, for a `gap` whose entries each depend on their own F alone."""

    def improve(_: Array, log_f: Array) -> Array:
        value, slope = jax.jvp(lambda x: gap(jnp.exp(x)), (log_f,), (jnp.ones_like(log_f),))
        return log_f - jnp.clip(value / slope, -1, 1)

    return jnp.exp(lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.log(f)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Cohorts:
    """The catch equation, and the rule for the oldest age.

    By "ratio" its F is `ratio` times a weighted mean of the younger ages'. By "flat" it is the F of the ages
    with any weight, taken together. By "survivors" it leaves as many survivors each year as in the last.
    """

    rules: Rules
    weights: Array  # [age], without the oldest
    ratio: Array
    oldest_rule: str = field(metadata={"static": True})

    def caught(self, f: Array, m: Array) -> Array:
        """Per fish alive on 1 January."""
        return f * exposure(self.rules.fishing, f, m)

    def left(self, catch: Array, f: Array, m: Array) -> Array:
        """The survivors of a cohort that gave `catch`."""
        return catch * jnp.exp(-f - m) / self.caught(f, m)

    def f_leaving(self, catch: Array, m: Array, survivors: Array) -> Array:
        by_pope = jnp.log1p(jnp.where(catch > 0, catch, survivors) * jnp.exp(-m / 2) / survivors)
        if self.rules.fishing == "baranov":
            by_pope = _root(
                lambda f: jnp.log(self.left(jnp.where(catch > 0, catch, survivors), f, m) / survivors), by_pope
            )
        return jnp.where(catch > 0, by_pope, 0)

    def f_taking(self, catch: Array, m: Array, numbers: Array) -> Array:
        """NaN if there are too few fish."""
        share = jnp.where(catch > 0, catch / numbers, 0.01)
        if self.rules.fishing == "pope":
            return jnp.where(catch > 0, -jnp.log1p(-share * jnp.exp(m / 2)), 0)
        return jnp.where(catch > 0, _root(lambda f: jnp.log(self.caught(f, m) / share), -jnp.log1p(-share)), 0)

    def f_before_plus_group(self, f: Array, catch: Array, m: Array, survivors: Array) -> Array:
        """`f`, with the last age before the plus group set so that the two together leave `survivors`."""

        def with_last(last: Array) -> Array:
            return jnp.append(f[:-1], last)

        def gap(last: Array) -> Array:
            both = jnp.stack([last, self.ratio * jnp.sum(self.weights * with_last(last))])
            return jnp.log(jnp.sum(self.left(catch[-2:], both, m[-2:])) / survivors)

        return with_last(_root(gap, jnp.log1p(jnp.sum(catch[-2:] * jnp.exp(-m[-2:] / 2)) / survivors)))

    def oldest_f(self, f: Array, numbers: Array, m: Array) -> Array:
        """From the younger ages of the same year."""
        if self.oldest_rule == "flat":
            unfished = self.weights * numbers * jnp.exp(-m)
            return self.ratio * jnp.log(jnp.sum(unfished) / jnp.sum(unfished * jnp.exp(-f)))
        return self.ratio * jnp.sum(self.weights * f)

    def backward(
        self, catch: Array, mortality: Array, terminal_f: Array, oldest: Array | None = None
    ) -> tuple[Array, Array]:
        """Numbers and F, [year, age]. The oldest age's `terminal_f` is read only by the rule "survivors".

        `oldest` [year] is the place of a plus group that moves.
        """
        if self.oldest_rule != "survivors":
            f, m = terminal_f[:-1], mortality[-1, :-1]
            terminal_f = jnp.append(f, self.oldest_f(f, catch[-1, :-1] / self.caught(f, m), m))
        terminal = catch[-1] / self.caught(terminal_f, mortality[-1])
        survivors = self.left(catch[-1, -1], terminal_f[-1], mortality[-1, -1])

        def earlier(following: Array, year: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            c, m = year
            f = self.f_leaving(c[:-1], m[:-1], following[1:])
            numbers = following[1:] * jnp.exp(f + m[:-1])
            if self.rules.plus_group:
                f = self.f_before_plus_group(f, c, m, following[-1])
                numbers = jnp.append(numbers[:-1], c[-2] / self.caught(f[-1], m[-2]))
            if self.oldest_rule == "survivors":
                last_f = self.f_leaving(c[-1], m[-1], survivors)
                oldest = survivors * jnp.exp(last_f + m[-1])
            else:
                last_f = self.oldest_f(f, numbers, m[:-1])
                oldest = c[-1] / self.caught(last_f, m[-1])
            numbers = jnp.append(numbers, oldest)
            return numbers, (numbers, jnp.append(f, last_f))

        if oldest is None:
            numbers, f = lax.scan(earlier, terminal, (catch[:-1], mortality[:-1]), reverse=True)[1]
        else:
            years = catch[:-1], mortality[:-1], oldest[:-1], jnp.minimum(oldest[:-1], oldest[1:])
            numbers, f = lax.scan(self._before_a_move, terminal, years, reverse=True)[1]
        return jnp.vstack([numbers, terminal]), jnp.vstack([f, terminal_f])

    def _before_a_move(self, following: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        """The ages that leave survivors from the age `pooled` on have one F, times the ratio in the plus group."""
        (catch, m, oldest, pooled), age = year, jnp.arange(following.size)
        is_pooled, multiple = age >= pooled - 1, jnp.where(age >= oldest, self.ratio, 1)
        survivors, own = jnp.sum(following * (age >= pooled)), jnp.where(is_pooled, 1, jnp.roll(following, -1))

        def gap(f: Array) -> Array:
            return jnp.log(jnp.sum(is_pooled * self.left(catch, f * multiple, m)) / survivors)

        shared = multiple * _root(gap, jnp.log1p(jnp.sum(is_pooled * catch * jnp.exp(-m / 2)) / survivors))
        f = jnp.where(is_pooled, shared, self.f_leaving(catch * ~is_pooled, m, own))
        numbers = jnp.where(is_pooled, catch / self.caught(shared, m), own * jnp.exp(f + m))
        return numbers, (numbers, f)

    def forward(
        self, numbers: Array, f: Array, catch: Array, mortality: Array, recruits: Array, cells: Array
    ) -> tuple[Array, Array]:
        """Replace the `cells` [year, age] of the cohorts whose `recruits` [year] are given."""

        def later(carried: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            n, f, c, m, young, given = year
            n = jnp.where(given, with_recruits(carried, young), n)
            f = jnp.where(given, self.f_taking(c * given, m, n), f)
            return grow_older(n * jnp.exp(-f - m), plus_group=False), (n, f)

        return lax.scan(later, numbers[0], (numbers, f, catch, mortality, recruits, cells))[1]
