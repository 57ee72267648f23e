"""The rules for an ordinary iterate (under None) and for each ending, cheapest first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..parts import Kind
from ..status import Status
from . import (
    degenerate,
    feasibility,
    finish,
    flatness,
    jams,
    measuring,
    perturbation,
    recovery,
    roughness,
)
from .decision import Rule

Rules = Mapping[Status | None, Sequence[Rule]]


def rulebook(resumed: bool) -> Mapping[Kind, Rules]:
    """For one run, since some rules keep a count."""
    return_to_best, perturb = recovery.ReturnToBest(), perturbation.Perturbation()
    restore_feasibility, reset_hessian = feasibility.RestoreFeasibility(), recovery.ResetHessian()
    shorten_steps, watch_moves = roughness.ShortenSteps(), roughness.WatchMoves()
    check_patterns = measuring.CheckPatterns()
    confirm_success: Sequence[Rule] = (
        roughness.refresh_noise,
        flatness.look_past_flat,
        roughness.confirm_slopes,
        flatness.distrust_faint_rows,
        measuring.distrust_differences,
        recovery.declare_unbounded,
        return_to_best,
        perturb.cross_degenerate_row,
        perturb.cross_unexplored_row,
        perturb.break_symmetry,
        degenerate.distrust_vanished_rows,
        roughness.tell_noise,
        flatness.tell_flat,
    )
    paper: Rules = {
        Status.SUCCESS: (measuring.distrust_differences, roughness.tell_noise),
        Status.NO_PROGRESS: (
            finish.accept_stall,
            roughness.DiagnoseStall(),
            measuring.curvature_at_stall,
            measuring.use_central_differences,
            recovery.blame_linearisation,
            recovery.blame_derivatives,
            roughness.blame_roughness,
        ),
    }
    smooth: Rules = {
        None: (
            roughness.suspect_single_precision,
            shorten_steps,
            measuring.refresh_released,
            measuring.ResizeAfterFirstMove(resumed),
            perturb.watch,
            degenerate.CertifySquaredRow(),
            watch_moves,
            finish.finish_early,
        ),
        Status.SUCCESS: (
            check_patterns,
            measuring.refresh_columns,
            *confirm_success,
            finish.mend,
        ),
        Status.NO_PROGRESS: (
            check_patterns,
            measuring.refresh_columns,
            finish.accept_stall,
            finish.accept_rounded,
            roughness.DiagnoseStall(),
            measuring.curvature_at_stall,
            measuring.use_central_differences,
            reset_hessian,
            restore_feasibility,
            measuring.CorrectDerivatives(),
            perturb.cross_degenerate_row,
            perturb.cross_unexplored_row,
            perturb.break_symmetry,
            recovery.blame_derivatives,
            recovery.declare_unbounded,
            roughness.cuts_as_last_resort,
            flatness.blame_flat_row,
            feasibility.declare_infeasible,
            roughness.blame_roughness,
        ),
    }
    barrier: Rules = {
        None: (
            roughness.suspect_single_precision,
            shorten_steps,
            jams.Recentre(),
            jams.Wander(),
            watch_moves,
        ),
        Status.SUCCESS: (
            check_patterns,
            *confirm_success,
        ),
        Status.NO_PROGRESS: (
            check_patterns,
            finish.accept_stall,
            feasibility.RestoreInside(),
            roughness.DiagnoseStall(),
            measuring.curvature_at_stall,
            measuring.use_central_differences,
            reset_hessian,
            recovery.blame_derivatives,
            recovery.declare_unbounded,
            roughness.cuts_as_last_resort,
            flatness.blame_flat_row,
            feasibility.admit_failure,
            roughness.blame_roughness,
        ),
    }
    cuts: Rules = {
        Status.SUCCESS: (check_patterns, recovery.declare_unbounded, return_to_best),
        Status.NO_PROGRESS: (
            check_patterns,
            restore_feasibility,
            recovery.declare_unbounded,
            feasibility.declare_infeasible,
            roughness.blame_roughness,
        ),
    }
    return {Kind.PAPER: paper, Kind.SMOOTH: smooth, Kind.BARRIER: barrier, Kind.CUTS: cuts}
