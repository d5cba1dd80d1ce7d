"""Checks of a solution's controls against those of a finer search."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ...element.metric import EUCLIDEAN
from ..problems.control_sets import ControlBox, finer
from ..problems.evaluated_box import EvaluatedBox
from .box_search import BoxSearch
from .boxes import rises_far_out
from .finite import FiniteSearch
from .gain import BoxGains
from .maximizer import ClosedForm
from .optimiser import GuardedOptimiser, surrogate_jets
from .pointwise import FOR_ANY_U, Linearisation

#: One control beats another if it gains more by this share of the terms in F.
NOTICEABLE_LEAD = 1e-6
#: Controls within this share of the box, or of their own size, count as being on the same peak.
_SAME_PEAK = 1e-2


def check_search(search: BoxSearch, x: Array, jets: Array) -> list[Finding]:
    """Return a finding if a search with twice the samples gives a better control."""
    box = search.gains.box_at(x)
    if not box.is_finite:
        _require_bounded_far_out(search, search.gains, box, x, jets)
    family = replace(search.family, reaction=0.0)
    searched = replace(family.problem, controls=finer(family.problem.controls, x))
    given = BoxSearch(family)(x, jets)
    found = BoxSearch(replace(family, problem=searched))(x, jets)
    lead = family.sign * (found.value - given.value)
    # A kink, or single precision, blurs the top of a peak that was found.
    scale = np.minimum(box.upper - box.lower, 1 + np.abs(found.controls[0])) + 1e-300
    gaps = np.abs(found.controls[0] - given.controls[0]) / scale
    lead = np.where(gaps.max(axis=0) < _SAME_PEAK, lead / 100, lead)
    if not (beaten := _is_noticeable(lead, found, jets)).any():
        return []
    fault = _describe(beaten.argmax(), x, given, found)
    return [Finding("search", f"The search in the ControlBox needs more samples: {fault}")]


def check_maximizer(closed_form: ClosedForm, x: Array, jets: Array) -> None:
    """Raise an error if a search beats the maximizer both with the factor γ and without it."""
    own, problem = closed_form.family, closed_form.family.problem
    if (controls := problem.controls) is None:
        return
    box = None
    if isinstance(controls, ControlBox):
        gains = BoxGains(own)
        if not (box := gains.box_at(x)).is_finite:
            _require_bounded_far_out(closed_form, gains, box, x, jets)
        controls = finer(controls, x)
    searched = replace(problem, maximizer=None, controls=controls)
    search = FiniteSearch if box is None else BoxSearch
    beaten = np.ones(x.shape[1], dtype=bool)
    scalings = [(own.lam, own.metric), (own.lam, EUCLIDEAN), (None, EUCLIDEAN)]
    for lam, metric in dict.fromkeys(scalings):
        family = replace(own, lam=lam, reaction=0.0, metric=metric)
        given = ClosedForm(family)(x, jets)
        found = search(replace(family, problem=searched))(x, jets)
        lead = own.sign * (found.value - given.value)
        if box is not None:  # a control outside the box is wrong even if it gains more
            lead = np.where(box.holds(given.controls[0]), lead, np.abs(lead))
        if own.lam is None:
            # A maximizer for some γ loses in proportion to F, and so has the same exact solution.
            lead -= 10 * np.abs(given.value)
        beaten &= _is_noticeable(lead, found, jets)
    if beaten.any():
        raise ValueError(f"The maximizer is wrong: {_describe(beaten.argmax(), x, given, found)}")


def _require_bounded_far_out(
    optimiser: GuardedOptimiser, gains: BoxGains, box: EvaluatedBox, x: Array, jets: Array
) -> None:
    """Raise an error if the best control in an unbounded box is only a local maximum."""
    jets = next(surrogate_jets(jets, optimiser.family))
    best = optimiser(x, jets)
    gain = gains.at(x, jets, None, scaled=False, avoids_undefined=optimiser.avoids_undefined)
    rises = rises_far_out(box, gain, best.controls[0]) & (best.unbounded == 0)
    replace(best, unbounded=FOR_ANY_U * rises).require_bounded(x)


def _is_noticeable(lead: Array, found: Linearisation, jets: Array) -> Array:
    return (lead > NOTICEABLE_LEAD * found.sizes(jets).max()) & (found.unbounded == 0)


def _describe(point: np.intp, x: Array, given: Linearisation, found: Linearisation) -> str:
    return (
        f"at x = {format_point(x[:, point])} it gives the control "
        f"{given.controls[0][..., point]}, but {found.controls[0][..., point]} is the best."
    )
