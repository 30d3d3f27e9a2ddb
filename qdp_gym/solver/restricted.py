"""A model restricted to a policy class, which is again a model: its experts are the blocks."""

from dataclasses import dataclass

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.solver.model import ForwardPass, Model

_UNREACHED_WEIGHT = 1e-200  # so that a block with no mass takes the plain mean of its cells


@dataclass(frozen=True, eq=False)
class RestrictedPass:
    policy: Floats
    objective: float
    mass: Floats
    cells: ForwardPass


class RestrictedModel:
    """With no class, it is the model itself."""

    def __init__(self, model: Model, policy_class: PolicyClass | None) -> None:
        if not all(hasattr(model, name) for name in ("shape", "forward", "backward")):
            raise ProblemError(f"expected a model, got {model!r:.60}; for a problem, use QueueModel(problem)")
        self.cells = model
        self.blocks = (policy_class or PolicyClass()).blocks(model.shape)
        self.is_free = self.blocks.shape == tuple(model.shape)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.blocks.shape

    def forward(self, policy: Floats) -> RestrictedPass:
        cells = self.cells.forward(self.blocks.expand(policy))
        return RestrictedPass(policy, cells.objective, self.blocks.total(cells.mass), cells)

    def backward(self, forward: RestrictedPass, greedy: bool = False) -> Floats:
        # A sweep lets each cell choose freely, which a restricted policy could not follow.
        return self.block_means(forward, self.cells.backward(forward.cells, greedy and self.is_free))

    def block_means(self, forward: RestrictedPass, q: Floats) -> Floats:
        """Each block's mean of the cells' Q, weighted by probability."""
        if not self.blocks.shares_parameters:
            return self.blocks.total(q)
        weights = forward.cells.mass + _UNREACHED_WEIGHT
        return self.blocks.total(weights[..., None] * q) / self.blocks.total(weights)[..., None]

    def block_sums(self, forward: RestrictedPass) -> Floats:
        """The paper's direction: Q, or for shared blocks its plain sum over reached cells, which is no gradient."""
        q = self.cells.backward(forward.cells)
        return self.blocks.total(q * (forward.cells.mass[..., None] > 0) if self.blocks.shares_parameters else q)
