"""The whole method: optimise on QPLEX, correct its measures by simulation, verify on fresh random numbers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qdp_gym._support.errors import InfeasibleError
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.features import is_supported
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.infeasibility import infeasible_error
from qdp_gym.solver.constrained.lagrangian import Lagrangian
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.settings import Settings, settings_for
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.constrained.switches import Nearness, Switcher
from qdp_gym.solver.constrained.verification import Verifier
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import best_of, with_idle_cells_settled
from qdp_gym.solver.sweeps import untuned_ascent

# From a policy and a `Nearness` to a better policy, under the surrogate as it now stands.
_Improver = Callable[[RestrictedPass, int], RestrictedPass]


def solve_with_limits(
    problem: TabularProblem, run: Run, randomized: bool, confidence: float, episodes: int | None
) -> Solution:
    return Method(problem, run, randomized, Verifier(problem, run, confidence), settings_for(problem)).solve(episodes)


class Method:
    def __init__(
        self, problem: TabularProblem, run: Run, randomized: bool, verifier: Verifier, settings: Settings
    ) -> None:
        self.problem, self.run, self.verifier, self.settings = problem, run, verifier, settings
        self.randomized, self.pilot_episodes = randomized, settings.sampling.fewest_episodes
        plain, self.unit = problem.normalised()  # the search is chaotic, and must not depend on the currency
        self.surrogate = Surrogate(plain, run.policy_class, settings)
        self.safest = self.fallback = self.surrogate.safest
        self.multipliers, self.loss_per_margin = np.zeros_like(self.surrogate.aims), 0.0
        run._offer(lambda: self._policy(self.fallback, self.randomized))

    def solve(self, episodes: int | None) -> Solution:
        surrogate = self.surrogate
        self._give_up_if_proved()
        free = untuned_ascent(surrogate.model, self._observe, brief=surrogate.brief).forward
        free = self.optimum = surrogate.forward(
            with_idle_cells_settled(surrogate.model, free, self.problem.caution_order)
        )
        pilot = self.verifier.sample(self._policy(free), self.pilot_episodes)
        margins = self.margins = Margins(self.problem, self.verifier, pilot, episodes, self.settings.sampling)
        margins.plan(0.0)
        if (pilot._bounds.values <= margins.aims()).all() and surrogate.loads(free).max() <= 2:
            verification = self.verifier.verify(self._policy(free), margins.episodes_for(pilot._bounds.upper))
            if verification.verdict == "met":
                return self._finish(free, verification)

        stakes = max(free.objective - self.safest.objective, abs(free.objective) / 100, 1e-9)
        if surrogate.loads(self.safest).max() > 1:  # then caution does not show what the limits may cost
            stakes = max(stakes, abs(free.objective), abs(self.safest.objective))
        lagrangian = Lagrangian(surrogate, stakes, self.settings.ascent)

        def resettle(_: object, nearness: int, roughly: bool = False) -> RestrictedPass:
            lagrangian.settle(self._observe, roughly)
            if roughly and self._seems_hopeless(lagrangian.forward):  # which roughness alone can make it
                lagrangian.settle(self._observe)
            self.multipliers = lagrangian.multipliers
            return lagrangian.forward

        rough = partial(resettle, roughly=True)
        forward = rough(None, Nearness.ANYWHERE)
        self._give_up_if_hopeless(forward)
        margins.learn(self.verifier.sample(self._policy(forward), self.pilot_episodes // 4))
        self.loss_per_margin = float(self.multipliers.sum()) / stakes
        margins.plan(self.loss_per_margin)
        surrogate.aim_at(margins.aims())
        forward = self.optimum = self._corrected(self._corrected(forward, rough, (64,)), resettle, (16,))
        self.ceiling = forward.objective + float(self.multipliers @ (margins.limits / surrogate.aims - 1))
        if self.randomized:
            return self._verified(self._corrected(forward, resettle, (2,)), resettle)
        switcher = Switcher(surrogate, forward, self.multipliers, stakes, self._observe, self.settings.switching)
        forward = switcher.improve(switcher.rounded(), Nearness.ANYWHERE)
        return self._verified(self._corrected(forward, switcher.improve, (8, 2)), switcher.improve)

    def _corrected(self, forward: RestrictedPass, improve: _Improver, divisors: tuple[int, ...]) -> RestrictedPass:
        """Simulate, correct and improve, on samples that are these fractions of a verification.

        A sample that surprises is repeated, staying nearer each time: the correction has moved with the policy.
        """
        surprises, most = 0, self.settings.correction.surprises
        for stage, divisor in enumerate(divisors):
            while True:
                episodes = max(
                    max(self._episodes_for(forward), self.margins.cheap) // divisor, self.pilot_episodes // 10
                )
                sample = self.verifier.sample(self._policy(forward), episodes)
                seen = sample._bounds.values, episodes / np.maximum(self.margins.dispersions, 1e-12)
                surprised = self.surrogate.is_surprised(forward, *seen)
                surprises += surprised
                self.surrogate.correct(forward, *seen, inertia=surprised * (surprises - 1) / most)
                if surprised:
                    self.surrogate.distrust_slack(forward)
                forward = improve(forward, max(Nearness.NEARBY + stage, surprises))
                self._give_up_if_hopeless(forward)
                if not surprised or surprises >= most or divisor <= 2:
                    break
        return forward

    def _verified(self, forward: RestrictedPass, improve: _Improver) -> Solution:
        margins, surrogate = self.margins, self.surrogate
        episodes = self._episodes_for(forward)
        for attempt in range(self.settings.sampling.attempts):
            verification = self.verifier.verify(self._policy(forward), episodes)
            if not (failing := margins.failing(verification)).any():
                return self._emboldened(forward, verification, improve)
            trials, episodes = episodes / np.maximum(margins.dispersions, 1e-12), margins.episodes
            surrogate.correct(forward, verification._bounds.values, trials, inertia=1.0 if attempt else 0.5)
            surrogate.distrust_slack(forward)
            surrogate.aim_at(margins.tightened(surrogate.aims, failing))
            earlier, forward = forward, improve(forward, Nearness.NEAR + 1)
            if forward is earlier and surrogate.loads(forward).max() > self.settings.correction.hopeless:
                break
        verification = self.verifier.verify(self._policy(self.safest), margins.episodes)
        if verification.verdict == "violated":
            raise self._infeasible(verification, proved=False)
        message = "no better policy passed verification than the most cautious one"
        return self._finish(self.safest, verification, message, converged=False)

    def _emboldened(self, forward: RestrictedPass, verification: Evaluation, improve: _Improver) -> Solution:
        """Where few actions or few episodes make the margin dear, try with less of one, and say what it still costs."""
        settings, margins = self.settings.sampling, self.margins
        bolder = self._bolder(forward, improve) if verification.verdict == "met" else []
        for _ in range(settings.bold_attempts):
            measures = {each: self.surrogate.measures(each) for each in bolder if self._gains(each.objective, forward)}
            episodes = {each: margins.episodes_for(measures[each], np.inf) for each in measures}
            if not (hopeful := [each for each in measures if margins.may_pass(measures[each], episodes[each])]):
                break
            # The one with the widest margin, of those that win back most of the loss.
            enough = 0.9 * max(each.objective for each in hopeful) + 0.1 * forward.objective
            chosen = [each for each in hopeful if each.objective >= enough][-1]
            attempt = self.verifier.verify(self._policy(chosen), episodes[chosen])
            if attempt.verdict == "met":
                forward, verification = chosen, attempt
                break
            if attempt.verdict == "violated":
                bolder = [each for each in bolder if each.objective < chosen.objective]
        if not (forgone := max((self._gains(each.objective, forward) for each in bolder), default=0.0)):
            return self._finish(forward, verification)
        message = (
            f"the margin that {margins.episodes:,} episodes need costs about {forgone:.0%} of the value: "
            "raise the option episodes"
        )
        return self._finish(forward, verification, message, converged=forgone < settings.grave_loss)

    def _bolder(self, forward: RestrictedPass, improve: _Improver) -> list[RestrictedPass]:
        """Notably better policies that seem to keep the limits, from no margin back to the full one."""
        margins, surrogate, found = self.margins, self.surrogate, []
        safe_aims, multipliers, latest = surrogate.aims, self.multipliers.copy(), forward
        ladder = np.maximum(margins.limits, safe_aims), margins.aims(room=0.0), margins.aims(room=0.5), safe_aims
        for step, aims in enumerate(ladder if self._gains(self.ceiling, forward) else ()):
            surrogate.aim_at(aims)
            latest = improve(latest, Nearness.NEARBY if step else Nearness.ANYWHERE)
            if not self._gains(latest.objective, forward):
                break
            if (surrogate.measures(latest) <= surrogate.settings.held * margins.limits).all():
                found.append(latest)
        surrogate.aim_at(safe_aims)
        self.multipliers = multipliers
        return found

    def _gains(self, objective: float, over: RestrictedPass) -> float:
        """As a share of the value; 0 unless that is notable."""
        share = (objective - over.objective) / max(abs(objective), abs(over.objective), 1e-300)
        return share if share >= self.settings.sampling.notable_loss else 0.0

    def _episodes_for(self, forward: RestrictedPass) -> int:
        """Fewer than were planned, if the policy is well within its limits."""
        measures = self.surrogate.measures(forward)
        return self.margins.episodes_for(np.maximum(measures, (measures + self.surrogate.aims) / 2))

    def _give_up_if_proved(self) -> None:
        problem, surrogate = self.problem, self.surrogate
        proof = problem.engines.infeasibility_proof
        suspects = surrogate.loads(self.safest)[: problem.limits.size].reshape(problem.limits.shape) > 1
        if proof and is_supported(proof.load(), problem) and proof(problem, surrogate.model.blocks.actions, suspects):
            sample = self.verifier.sample(self._policy(self.safest), 5 * self.pilot_episodes)
            raise self._infeasible(sample if sample.verdict == "violated" else surrogate.estimate(self.safest), True)

    def _seems_hopeless(self, forward: RestrictedPass) -> bool:
        lightest = min(self.surrogate.loads(each).max() for each in (forward, self.safest))
        return bool(lightest > self.settings.correction.hopeless)

    def _give_up_if_hopeless(self, forward: RestrictedPass) -> None:
        """Raise if neither this policy nor the safest keeps the limits, by the surrogate and then by simulation."""
        if self._seems_hopeless(forward):
            policies = map(self._policy, (forward, self.safest))
            samples = [self.verifier.sample(policy, 5 * self.pilot_episodes) for policy in policies]
            if all(sample.verdict == "violated" for sample in samples):
                nearest = min(samples, key=lambda sample: (sample._bounds.values - sample._bounds.limits).max())
                raise self._infeasible(nearest, proved=False)

    def _policy(self, forward: RestrictedPass, as_it_is: bool = True) -> CountPolicy:
        """Unless `as_it_is`, a randomised policy is made pure, on the side of caution."""
        theta = self.surrogate.guarded(forward)
        if not as_it_is:
            theta = best_of(np.where(theta >= 0.05 * theta.max(-1, keepdims=True), -self.surrogate.crowding, -np.inf))
        return CountPolicy._of_experts(self.problem, self.surrogate.model.blocks.expand(theta))

    def _infeasible(self, nearest: Evaluation, proved: bool) -> InfeasibleError:
        return infeasible_error(self.problem, nearest, proved, restricted=not self.surrogate.model.is_free)

    def _observe(self, forward: RestrictedPass) -> None:
        if self.surrogate.loads(forward).max() <= self.settings.ascent.nearly_held:
            self.fallback = forward
        self.run.record(forward.objective * self.unit, lambda: self._policy(forward))

    def _finish(
        self, forward: RestrictedPass, verification: Evaluation, message: str = "", converged: bool = True
    ) -> Solution:
        limits, messages = self.problem.limits, [message] if message else []
        if verification.verdict != "met":
            remedy = "raise the option episodes" if self.margins.limits.all() else "no sample can show a limit of 0"
            remedy = remedy if verification.settled else "the queue does not settle"
            messages.append(f"the limits are undecided after {verification.episodes:,} episodes: {remedy}")
        prices = (self.multipliers * self.unit / self.surrogate.aims)[: limits.size].reshape(limits.shape)
        return self.run.finish(
            self._policy(forward),
            verification.value,
            converged=converged and verification.verdict == "met",
            message="; ".join(messages),
            verification=verification,
            shadow_prices=prices * (limits > 0) if limits.size else None,
            details={
                "qplex_value": forward.objective * self.unit,
                "confidence": self.verifier.confidence,
                "attempts": self.verifier.attempts,
            },
        )
