"""An interconnection of a given order on a band, which is never much worse than without one."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from lsmor.analysis.norms import hinf_norm
from lsmor.errors import HeldWarnings, LsmorError
from lsmor.reduction.networks.krylov import structured_krylov
from lsmor.reduction.networks.truncation import structured_truncation
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import CLEARLY_BETTER
from lsmor.systems.interconnection import Interconnection


def better_on_band(
    net: Interconnection, order: Any, band: tuple[float, float], **options: Any
) -> Reduction:
    """Each Krylov vector costs a state in every part, so balancing may win even on the band.

    Only the model that is returned gives its warnings.
    """
    shared = {name: options[name] for name in options.keys() & {"solver", "progress"}}

    def error_of(result: Reduction) -> float:
        return hinf_norm(net.closed() - result.rom.closed(), band=band, **shared)

    with HeldWarnings() as held:
        result = structured_krylov(net, order, band=band, **options)
        from_krylov = held.take()
        # Balancing fails for an unstable network, and is not tried if an option is Krylov's own.
        with suppress(LsmorError):
            other = structured_truncation(net, order, **shared) if shared == options else None
            if other and other.stable:
                error = error_of(other)
                if CLEARLY_BETTER * error < (result.error_estimate or error_of(result)):
                    note = "Balancing replaced rational Krylov, because it errs less on this band."
                    notes = (note, *other.notes)
                    return replace(
                        other, error_estimate=error, band=result.band or band, notes=notes
                    )
        held.messages[:] = from_krylov
    return result
