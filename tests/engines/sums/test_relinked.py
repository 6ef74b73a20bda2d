import numpy as np
from numpy.testing import assert_allclose

from skfunc import WildBootstrap, make_curve_model
from skfunc._engines.sums.relinked import relinked


def test_the_weights_after_a_step_are_those_of_the_moved_fit():
    rng, groups = np.random.default_rng(0), np.arange(12).repeat(3)
    X = {"a": groups % 2, "b": np.tile(["x", "y", "z"], 12)}
    boot = WildBootstrap(make_curve_model("a * b", n_basis=6, family="poisson"), random_state=0)
    engine = boot.fit(X, rng.poisson(3, (36, 16)), groups=groups)._engine
    residuals, sandwich = engine.correction.residuals, engine.correction.sandwich
    cells, step = sandwich.fit.data, rng.normal(0, 0.1, len(residuals.coef))
    moved = relinked(
        residuals, residuals.sums[0], cells, sandwich.ways[0], engine.model.family, step
    )

    features = cells.features[:, residuals.nodes.features]
    curves = residuals.index.spread(residuals.coef + step) @ residuals.time.T
    dense = np.einsum("cj,ct,ck->tjk", features, np.exp(cells.features @ curves), features)
    # The pseudo-events add about a hundredth to the cells' weights.
    assert_allclose(moved.node_grams, dense, atol=0.01 * np.abs(dense).max())
