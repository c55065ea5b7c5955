"""Which variables matter, on functions whose answer is known."""

import numpy as np
import pytest

from mocboa_jax.results.importance import importance


def uniform(points, variables):
    return np.random.default_rng(1).random((points, variables))


@pytest.mark.quick
def test_the_shares_of_a_sum_are_its_terms_shares_of_the_variance():
    x = uniform(120, 6)
    x[:, 5] = 2
    found = importance(x, 3 * x[:, 1] - 2 * x[:, 3] + x[:, 4])
    assert list(found.shares) == [0, 1, 2, 3, 4] and found.explained > 0.9 and not found.linked
    assert list(found.shares.values()) == pytest.approx([0, 9 / 14, 0, 4 / 14, 1 / 14], abs=0.08)


def test_it_finds_a_bowl_and_an_interaction_which_no_correlation_shows():
    x = uniform(200, 11) - 0.5
    shares = importance(x, x[:, 2] ** 2 + x[:, 5] * x[:, 9]).shares
    assert min(shares[column] for column in (2, 5, 9)) > 0.3
    assert max(share for column, share in shares.items() if column not in (2, 5, 9)) < 0.02


def test_scales_signs_failures_and_repeats_change_nothing():
    x = uniform(80, 3)
    f = x[:, 0] + 0.5 * x[:, 1]
    plain = importance(x, f)
    logs = 10 ** (9 * x)
    other = importance(
        np.vstack([logs, logs, logs + 1]), np.concatenate([-np.exp(30 * f)] * 2 + [f * np.nan])
    )
    assert other.points == 80 and other.shares == pytest.approx(plain.shares, abs=1e-3)


def test_the_order_of_a_choices_options_means_nothing():
    x = uniform(100, 3)
    x[:, 0] = np.floor(8 * x[:, 0])
    price = np.array([5, 0, 7, 2, 6, 1, 4, 3])
    shares = importance(x, price[x[:, 0].astype(int)] + x[:, 1], choices=[0]).shares
    assert shares[0] > 0.85 and shares[2] < 0.01


def test_variables_that_move_together_are_named():
    x = uniform(60, 4)
    x[:, 3] = 1 / (1 + x[:, 1])
    assert importance(x, x[:, 1]).linked == (1, 3)


@pytest.mark.parametrize(
    ("x", "f", "reason"),
    [
        (uniform(29, 2), uniform(29, 2)[:, 0], "too few points: 29, where at least 30"),
        (uniform(70, 20), uniform(70, 20)[:, 0], "at least 80"),
        (uniform(0, 2), np.empty(0), "too few points: 0"),
        (uniform(50, 2), np.ones(50), "the same at all"),
        (uniform(100, 5), np.random.default_rng(2).random(100), "explains only"),
        (uniform(500, 101), np.arange(500.0), "101 variables vary"),
    ],
)
def test_no_shares_are_given_without_evidence(x, f, reason):
    found = importance(x, f)
    assert reason in found.why_not and not found.shares
