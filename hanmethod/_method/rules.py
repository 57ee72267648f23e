"""The rules that review an iterate (under None) and each ending, in the order of their cost."""

from __future__ import annotations

from . import measuring, recovery
from .kinks import signs
from .loop import Rules
from .status import Status
from .stopping import challenge, finish

PAPER: Rules = {
    Status.SUCCESS: (measuring.distrust_differences,),
    Status.NO_PROGRESS: (
        finish.accept_at_rest,
        measuring.measure_noise,
        recovery.blame_linearisation,
        recovery.blame_derivatives,
    ),
}

SMOOTH: Rules = {
    None: (measuring.resize_after_first_move, challenge.watch_for_walls, signs.kink_crossed),
    Status.SUCCESS: (
        measuring.distrust_differences,
        measuring.distrust_sizes,
        recovery.declare_unbounded,
        challenge.return_to_best,
        challenge.cross_wall,
        challenge.cross_wall_at_start,
        challenge.break_symmetry,
        challenge.look_past_flat,
        finish.mend,
    ),
    Status.NO_PROGRESS: (
        finish.accept_at_rest,
        signs.kink_at_rest,
        measuring.remove_bias,
        measuring.measure_noise,
        recovery.reset_hessian,
        recovery.restore_feasibility,
        measuring.resize_at_rest,
        measuring.correct_derivatives,
        challenge.cross_wall,
        challenge.cross_wall_at_start,
        challenge.break_symmetry,
        recovery.blame_derivatives,
        recovery.declare_unbounded,
        signs.cuts_as_last_resort,
        recovery.declare_infeasible,
    ),
}

BARRIER: Rules = {
    Status.SUCCESS: (
        measuring.distrust_differences,
        recovery.declare_unbounded,
        challenge.return_to_best,
        challenge.cross_wall,
        challenge.cross_wall_at_start,
        challenge.break_symmetry,
    ),
    Status.NO_PROGRESS: (
        finish.accept_at_rest,
        recovery.ease_violation,
        recovery.restore_feasibility,
        signs.kink_at_rest,
        measuring.measure_noise,
        recovery.reset_hessian,
        recovery.blame_derivatives,
        recovery.declare_unbounded,
        recovery.declare_infeasible,
    ),
}

AT_KINKS: Rules = {
    Status.SUCCESS: (recovery.declare_unbounded, challenge.return_to_best),
    Status.NO_PROGRESS: (
        recovery.restore_feasibility,
        recovery.declare_unbounded,
        recovery.declare_infeasible,
    ),
}
