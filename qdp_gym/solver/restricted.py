"""A model restricted to a policy class, which is again a model.

A *cell* is a period and an expert of the original model. A policy class ties cells together in *blocks* that act alike,
and those are the periods and experts of the restricted model. Under action masks, the blocks see to it that no
optimiser's policy takes an action that is not allowed.
"""

from dataclasses import dataclass

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.solver.model import ForwardPass, Model

_UNREACHED_WEIGHT = 1e-200  # so that a block with no mass takes the plain mean of its cells


@dataclass(frozen=True, eq=False)
class RestrictedPass:
    """A `ForwardPass` by blocks, together with the original model's pass by `cells`."""

    policy: Floats
    objective: float
    mass: Floats
    cells: ForwardPass


class RestrictedModel:
    """The `Model` whose policies are those of `policy_class`. With no class, it behaves as the original model.

    `masks` [expert, action] holds the actions that are allowed, or is None if all are.
    """

    def __init__(self, model: Model, policy_class: PolicyClass | None, masks: Bools | None) -> None:
        if not all(hasattr(model, name) for name in ("shape", "forward", "backward")):
            raise ProblemError(f"expected a model, got {model!r:.60}; for a problem, use QueueModel(problem)")
        self.cells = model
        self.blocks = (policy_class or PolicyClass()).blocks(model.shape, masks)
        self.is_unrestricted = self.blocks.shape == tuple(model.shape)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(blocks of periods, blocks of experts, actions allowed)."""
        return self.blocks.shape

    def forward(self, policy: Floats) -> RestrictedPass:
        """The forward pass of a policy by blocks."""
        cells = self.cells.forward(self.blocks.expand(policy))
        return RestrictedPass(policy, cells.objective, self.blocks.total(cells.mass), cells)

    def backward(self, forward: RestrictedPass, greedy: bool = False) -> Floats:
        """Q by blocks. `greedy` is ignored under a restriction, because it lets each cell choose by itself."""
        return self.block_means(forward, self.cells.backward(forward.cells, greedy and self.is_unrestricted))

    def block_means(self, forward: RestrictedPass, q: Floats) -> Floats:
        """Each block's mean of the cells' Q, weighted by probability."""
        if not self.blocks.shares_parameters:
            return self.blocks.total(q)
        weights = forward.cells.mass + _UNREACHED_WEIGHT
        return self.blocks.total(weights[..., None] * q) / self.blocks.total(weights)[..., None]

    def block_sums(self, forward: RestrictedPass) -> Floats:
        """The paper's direction of ascent: the unweighted sum of Q over a block's reached cells.

        Where cells share parameters, this is not the gradient.
        """
        q = self.cells.backward(forward.cells)
        return self.blocks.total(q * (forward.cells.mass[..., None] > 0) if self.blocks.shares_parameters else q)
