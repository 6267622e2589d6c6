"""Cross-validation over folds of whole curves: of Krylov's iterate and penalty, and of a list of spaces."""

from collections.abc import Callable

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.records import total
from trek.data.scan import FOLDS


def cross_validate(held_out_losses: Callable[[int], Array | None], advice: str) -> Array:
    """The sum over folds of every candidate's loss on the fold that it was fitted without.

    `held_out_losses(fold)` is None where the fold, or the rest, has no pair of points.
    """
    losses = [loss for loss in map(held_out_losses, range(FOLDS)) if loss is not None]
    if not losses:
        raise DataError(f"too few curves with two points to cross-validate; {advice}")
    return total(losses)
