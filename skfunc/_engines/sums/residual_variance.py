"""How much single curves vary about their mean at each time."""

import numpy as np

from skfunc._engines.steadier import Steadier
from skfunc._engines.sums.clusters import ClusterDetail
from skfunc._engines.sums.detail import Detail
from skfunc._numerics.arrays import ratio, row_dot
from skfunc._questions.standardized import ResidualVariance


def residual_variance(detail: Detail) -> ResidualVariance:
    """Take residuals from the finest fit that the data bear, so that they hold no basis's bias."""
    if isinstance(detail, ClusterDetail):
        parts = list(map(residual_variance, detail.parts))
        return parts[0]._replace(
            influence=detail.operator @ np.vstack([part.influence for part in parts])
        )
    sums, features = detail.sums, detail.nodes.features
    moves = (detail.index.spread(detail.influence) @ detail.time.T)[:, features]
    change = np.zeros(moves.shape[1:])
    if detail.sizes:
        finest = detail.refinement(detail.sizes[-1])
        change = finest.change.reshape(change.shape)
        moves = moves + finest.influence.reshape(moves.shape)
    shares = ratio(sums.exposure, sums.exposure.sum(axis=1, keepdims=True))
    squares = sums.squares - 2 * np.sum(sums.scores * change, axis=1)
    squares += shares * np.sum(sums.group_grams @ change * change, axis=1)
    # The fit takes from the residuals as much as it varies itself.
    by_node = moves.transpose(2, 0, 1)
    squares += detail.shrinkage[:, None] ** -1 * row_dot(by_node @ sums.node_grams, by_node).T
    exposure = sums.exposure
    if not detail.reaches_nodes:
        basis = detail.basis(detail.first_size)
        squares, exposure = (each @ basis @ basis.T for each in (squares, exposure))
    variance = ratio(squares.sum(axis=0), exposure.sum(axis=0))
    influence = ratio(squares - exposure * variance, exposure.sum(axis=0))
    steadied = Steadier(detail.nodes.times, len(influence))(np.sqrt(variance.clip(0))) ** 2
    influence /= np.sqrt(1 - 1 / len(influence))
    return ResidualVariance(detail.nodes, variance, influence, steadied)
