"""Robust fits by conjugate gradients, while ε follows the scale σ of the residual down from the size of b.

    automatic ε     ends where it equals 1.345σ, or at a floor; for a very tall A it comes from a sample
    given ε         is approached the same way, which is much faster than starting there
    --g l1          is Huber's misfit with an ε of σ times the tolerance

Many outliers on one side can carry the fit so far that σ, and ε with it, settles at their own size. So trials with a
much smaller ε follow, towards least absolute deviations. If σ then collapses, ε is taken from there.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, dots
from gerk_cli.solvers import parameters, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Method
from gerk_cli.solvers.methods.nonlinear_cg import nonlinear_cg
from gerk_cli.solvers.methods.projected_cg import projected_cg
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares
from gerk_cli.solvers.stages.robust import sampling, scales
from gerk_cli.solvers.stages.robust.following import FEWEST_ITERATIONS, Balanced, Settled, following
from gerk_cli.solvers.stopping import Goal

_TRIAL_EPS = 0.05
"""A trial has this share of the automatic ε."""
_TRIAL_FALL, _TRIAL_ITERATIONS = 0.3, 100
"""It ends when the gradient has fallen to this share, or after so many iterations,"""
_UNEXPLAINED = 1e-3
"""or when A explains less than this share of the signs of the residual, so that x is at its optimum."""
_FALLING, _COLLAPSED = 0.9, 0.5
"""Trials go on while each lowers σ to the first share, and count if together they reach the second."""


def fit(problem: Problem, driver: Driver, goal: Goal, rival_flop: Callable[[], float]) -> Iterate:
    """It gives up when the iterations that remain would cost more than `rival_flop`."""
    settings, start = problem.settings, _start(problem)
    descent = _Descent(problem, driver, dataclasses.replace(goal, final=False, remembers=True), rival_flop)
    automatic = settings.g == "huber" and settings.eps is None
    if automatic and driver.once("plan", lambda: {"sample": sampling.suits(problem)})["sample"]:
        drawn = driver.once("sample", lambda: sampling.fit(problem, driver))
        start = start.replace(x=drawn.x).having(eps=drawn.parameters["eps"], given=drawn.parameters["eps"])
    it = driver.once("following", lambda: descent.solved(start))
    if automatic and "gave_up" not in it.parameters:
        it = descent.guarded(it)
    kept = {name: v for name, v in it.parameters.items() if name in ("eps", "tau", "change", "gave_up")}
    if settings.f.constrained and "gave_up" not in kept:
        from gerk_cli.solvers.stages.bounded.stage import pinned

        kept["pinned"] = pinned(problem, it)
    return it.replace(optimality=np.maximum(it.optimality, it.parameters["unbalanced"]), parameters=kept)


def _start(problem: Problem) -> Iterate:
    """The parameter "given" is the last ε, and NaN where that follows from σ."""
    settings, typical = problem.settings, scales.typical_sizes(problem)
    huber = settings.g == "huber"
    given = np.full(problem.k, settings.eps if huber and settings.eps else np.nan)
    eps = np.fmax(2 * typical, given)
    if problem.start_eps is not None:
        eps = np.where(problem.start_eps > 0, problem.start_eps, eps)
    return Iterate(problem.zeros() if problem.start is None else problem.start).having(
        eps=eps,
        tau=scales.taus(problem) * huber,
        given=given,
        floor=parameters.eps_floor(typical, settings.tol),
    )


@dataclass(frozen=True)
class _Descent:
    problem: Problem
    driver: Driver
    goal: Goal
    rival_flop: Callable[[], float]

    def solved(self, start: Iterate) -> Iterate:
        """The error of x is told from the iterates, so those for the last ε are a run of their own."""
        zero = np.zeros(len(start.x))
        start = start.having(updates=zero, since=zero, blind=zero)
        if not np.array_equal(start.parameters["eps"], start.parameters["given"]):
            settled = Settled(self.problem.settings.tol)
            start = self.driver.once("settled", functools.partial(self._run, start, settled))
            if "gave_up" in start.parameters:
                return start
            last = start.parameters["last"]
            if not np.array_equal(start.parameters["eps"], last):
                start = start.restarted()
            start = start.having(eps=last, given=last)
        return self._run(start, Balanced(**vars(self.goal)))

    def guarded(self, it: Iterate) -> Iterate:
        """Fits again where σ collapses in the trials."""
        eps, floor, report = it.parameters["eps"], it.parameters["floor"], self.driver.report

        def trial(state: Iterate) -> Iterate:
            rhs = np.flatnonzero(state.parameters["falling"])
            with report.viewing(rhs, tentative=True):
                return state.put(rhs, self._of(rhs)._trial(state.take(rhs)))

        first = Iterate(it.x).having(eps=eps, tau=it.parameters["tau"], floor=floor, falling=eps > 2 * floor)
        tried = self.driver.repeat(
            "trials", first, trial, lambda state: not state.parameters["falling"].any()
        )
        if not len(rhs := np.flatnonzero(tried.parameters["eps"] < _COLLAPSED * eps)):
            return it
        start = tried.take(rhs).having(given=tried.parameters["eps"][rhs])
        with report.viewing(rhs):
            return it.put(rhs, self.driver.once("again", lambda: self._of(rhs).solved(start)))

    def _of(self, rhs: Array) -> "_Descent":
        return dataclasses.replace(self, problem=self.problem.take(rhs))

    @property
    def _has_factor(self) -> bool:
        return not self.problem.settings.f.constrained and self.problem.preconditioning.M.rank is not None

    def _method(self) -> tuple[Method, str]:
        """And the name of its preconditioner."""
        A, spec, P = self.problem.A, self.problem.settings.f, self.problem.preconditioning
        if spec.constrained:
            self.driver.report.used("projected conjugate gradients", "diagonal", "no factor is cheap")
            return functools.partial(projected_cg, A, spec), "diagonal"
        self.driver.report.used("nonlinear conjugate gradients", P.M.name, P.why)
        return functools.partial(nonlinear_cg, A, P.M), P.M.name

    def _rival(self) -> float:
        """The iterations that cost as much as the interior-point method."""
        problem = self.problem
        solve = problem.preconditioning.M.flop if self._has_factor else 0.0
        return self.rival_flop() / (plan.iteration_flop(problem.A) + solve)

    def _better(self) -> float:
        """Those that cost as much as the next preconditioner. Beside a factor ψ sets the pace, and it gains little."""
        if self.problem.settings.f.constrained:
            return np.inf
        break_even = self.problem.preconditioning.break_even / self.problem.k**0.5
        return max(break_even, FEWEST_ITERATIONS * self._has_factor)

    def _run(self, start: Iterate, goal: Goal) -> Iterate:
        """With ever better preconditioners, as long as one of them is cheaper than the rival."""
        problem = self.problem
        if problem.settings.eps is None:
            # The automatic ε asks for the rank, and a factor must not be built in the middle of a step.
            _ = problem.preconditioning.M

        def run(give_up: float) -> Iterate:
            method, tag = self._method()
            steps = functools.partial(following, problem, method, self._rival)
            return self.driver.converge(
                "descent", steps, problem.b, start, goal, problem.b_norms, tag, give_up
            )

        def met(it: Iterate) -> bool:
            if "gave_up" in it.parameters or it.parameters["lost"].any():
                return False
            return isinstance(goal, Settled) or (
                least_squares.met(problem, goal, it) and not it.parameters["unbalanced"].any()
            )

        while True:
            better, rival = self._better(), np.inf
            it = run(min(better, FEWEST_ITERATIONS))
            if better >= FEWEST_ITERATIONS and not met(it):
                it = run(min(better, rival := self._rival()))
            if met(it) or better == rival == np.inf:
                return it
            if better >= rival:
                return it.having(gave_up=np.ones(problem.k, bool))
            problem.preconditioning.improve()

    def _trial(self, state: Iterate) -> Iterate:
        """The "eps" of `state` is the automatic one for its x."""
        problem, given, zero = self.problem, state.parameters, np.zeros(self.problem.k)
        start = Iterate(state.x).having(
            eps=_TRIAL_EPS * given["eps"], tau=given["tau"], first=zero, count=zero
        )
        it = self.driver.converge(
            "trial", self._trial_steps, problem.b, start, Goal(0.0, "none"), problem.b_norms
        )
        sigma = scales.sigmas(problem, problem.b - it.fit, it.x)
        eps = np.maximum(parameters.HUBER_TUNING * sigma, given["floor"])
        falling = (eps < _FALLING * given["eps"]) & (eps > 2 * given["floor"])
        return state.replace(x=it.x).having(eps=eps, falling=falling)

    def _trial_steps(self, b: Array, it: Iterate) -> Iterator[Iterate]:
        """The first iterate sets the goal. The last one is no result, so it needs no pass to verify it."""
        method, P = self._method()[0], self.problem.preconditioning
        while True:
            it = next(method(b, it))
            first, count = np.maximum(it.parameters["first"], it.optimality), it.parameters["count"] + 1
            done = (it.optimality <= _TRIAL_FALL * first) | (count > _TRIAL_ITERATIONS) | it.exhausted
            if self._has_factor and not P.M.passes:
                signs = it.recurrences["g"] / it.parameters["eps"][:, None]
                done |= dots(signs, P.M(signs)) <= _UNEXPLAINED * self.problem.size[0]
            it = it.replace(fit=b - it.recurrences["r"], exhausted=done).having(first=first, count=count)
            yield it
