"""The rules for an ordinary iterate (under None) and for each ending, cheapest first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..parts import Kind
from ..status import Status
from . import finish, kinks, measuring, perturbation, recovery
from .decision import Rule

Rules = Mapping[Status | None, Sequence[Rule]]


def rulebook(resumed: bool) -> Mapping[Kind, Rules]:
    """For one run, since some rules keep a count."""
    return_to_best, perturb = recovery.ReturnToBest(), perturbation.Perturbation()
    restore_feasibility, reset_hessian = recovery.RestoreFeasibility(), recovery.ResetHessian()
    kink_at_stall = kinks.KinkAtStall()
    paper: Rules = {
        Status.SUCCESS: (measuring.distrust_differences,),
        Status.NO_PROGRESS: (
            finish.accept_stall,
            measuring.measure_noise,
            recovery.blame_linearisation,
            recovery.blame_derivatives,
        ),
    }
    smooth: Rules = {
        None: (measuring.ResizeAfterFirstMove(resumed), perturb.watch, kinks.KinkCrossed()),
        Status.SUCCESS: (
            measuring.distrust_differences,
            measuring.DistrustSizes(),
            recovery.declare_unbounded,
            return_to_best,
            perturb.cross_degenerate_row,
            perturb.cross_unexplored_row,
            perturb.break_symmetry,
            measuring.look_past_flat,
            finish.mend,
        ),
        Status.NO_PROGRESS: (
            finish.accept_stall,
            kink_at_stall,
            measuring.remove_bias,
            measuring.measure_noise,
            reset_hessian,
            restore_feasibility,
            measuring.resize_at_stall,
            measuring.CorrectDerivatives(),
            perturb.cross_degenerate_row,
            perturb.cross_unexplored_row,
            perturb.break_symmetry,
            recovery.blame_derivatives,
            recovery.declare_unbounded,
            kinks.cuts_as_last_resort,
            recovery.declare_infeasible,
        ),
    }
    barrier: Rules = {
        Status.SUCCESS: (
            measuring.distrust_differences,
            recovery.declare_unbounded,
            return_to_best,
            perturb.cross_degenerate_row,
            perturb.cross_unexplored_row,
            perturb.break_symmetry,
        ),
        Status.NO_PROGRESS: (
            finish.accept_stall,
            recovery.EaseViolation(),
            restore_feasibility,
            kink_at_stall,
            measuring.measure_noise,
            reset_hessian,
            recovery.blame_derivatives,
            recovery.declare_unbounded,
            recovery.declare_infeasible,
        ),
    }
    cuts: Rules = {
        Status.SUCCESS: (recovery.declare_unbounded, return_to_best),
        Status.NO_PROGRESS: (
            restore_feasibility,
            recovery.declare_unbounded,
            recovery.declare_infeasible,
        ),
    }
    return {Kind.PAPER: paper, Kind.SMOOTH: smooth, Kind.BARRIER: barrier, Kind.CUTS: cuts}
