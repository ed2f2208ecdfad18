"""One self-contained HTML page about a reduction."""

import os
from collections.abc import Iterator
from dataclasses import replace

import matplotlib.style

from lsmor.analysis.comparison import Comparison, compare_reduced
from lsmor.errors import InputError, LsmorError
from lsmor.io.atomic import replacing
from lsmor.io.files import as_path
from lsmor.io.naming import listed
from lsmor.policy import Policy, SolverOption
from lsmor.progress import Progress, ProgressOption, Reporter, reporting
from lsmor.reduction.result import Reduction
from lsmor.report import figures
from lsmor.report.arguments import as_plotted
from lsmor.report.channels import Responses
from lsmor.report.figures import text
from lsmor.report.layout import card, detail_rows, filled
from lsmor.report.spectra import Level, frequency_text
from lsmor.systems.algebra import same_time
from lsmor.systems.system import System, as_system

# All channels of a model with five inputs and five outputs, and about a screen.
_MOST_CHANNELS = 25
_UNITS = (
    "Times and frequencies assume that the model's unit of time is the second. A frequency without "
    "a unit is in rad/s."
)


def write_report(
    path: str | os.PathLike[str],
    fom: System,
    reduction: Reduction,
    *,
    title: str | None = None,
    verify: bool = True,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
    hz: bool = False,
) -> None:
    """Write a page with the summary and the plots of a reduction.

    It shows gain, phase, the error under its bound, the error of each channel, and a step
    response. The page has no scripts and loads nothing.

    Parameters
    ----------
    path
        The file to write. If anything fails, an existing one stays as it was.
    fom
        The full model. Its port names label the channels.
    reduction
        What `reduce` returned for it.
    title
        The heading, as plain text.
    verify
        Whether to measure the H∞ and H2 errors too.
    solver
        The linear solver for the full model, as in `reduce`.
    progress
        Where to report progress, as in `reduce`.
    hz
        Whether to show frequencies in Hz and not in rad/s.

    Raises
    ------
    InputError
        If ``reduction`` does not belong to ``fom``, or the file cannot be written.

    Examples
    --------
    >>> import lsmor, pathlib, tempfile
    >>> fom = lsmor.System.from_tf([1, 3], [1, 3, 2])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "rom.html")
    ...     write_report(page, fom, lsmor.reduce(fom, 1), hz=True)
    ...     "Error bound" in page.read_text(encoding="utf-8")
    True
    """
    policy = Policy.of(solver)
    if not isinstance(reduction, Reduction):
        raise InputError(f"reduction must be what reduce returns, not {type(reduction).__name__}.")
    with replacing(as_path(path)) as draft, reporting(progress) as report:
        draft.touch()  # fail before the work, not after it
        measured = None
        if verify:
            measured = compare_reduced(fom, reduction.rom, reduction.band, policy, report)
        page = render(fom, reduction, measured, title, policy, report, hz=hz)
        draft.write_text(page, encoding="utf-8")


def render(
    fom: System,
    reduction: Reduction,
    measured: Comparison | None,
    title: str | None,
    policy: Policy,
    report: Reporter,
    *,
    hz: bool = False,
) -> str:
    full, rom = as_plotted(fom), as_plotted(reduction.rom)
    if full.D.shape != rom.D.shape or not same_time(full, rom):
        raise InputError(f"This is not a reduction of {full}: its model is {rom}.")
    rows = reduction._rows() + (measured.rows() if measured else [])
    rows[1:1] = _model_rows(full)
    notes = [value for label, value in rows if label == "note"]
    report(Progress("Report", 0.0, "frequency response"))
    responses = Responses(full, rom, reduction.band, measured, hz, policy)
    with matplotlib.style.context(["default", figures.STYLE]):
        drawn = list(figures.frequency_figures(responses, Level.of(reduction)))
        report(Progress("Report", 0.6, "step response"))
        try:
            drawn += figures.time_figures(as_system(full), as_system(rom), policy)
        except LsmorError as problem:
            notes.append(f"There is no step response. {problem}")
        drawn += figures.method_figures(reduction)
    return filled(
        title=text("Model reduction" if title is None else title),
        subtitle=text(reduction._title()),
        cards="".join(_cards(reduction, measured, hz)),
        rows=detail_rows(row for row in rows if row[0] != "note"),
        notes="".join(f'<p class="note">{text(note)}</p>' for note in notes),
        figures="\n".join(drawn),
        tables=_channel_table(responses) if full.D.size > 1 else "",
        footer=_UNITS,
    )


def _model_rows(full: System) -> list[tuple[str, str]]:
    ports = {"inputs": full.input_names, "outputs": full.output_names}
    rows = [(label, listed(list(names))) for label, names in ports.items() if names]
    return [*rows, ("time", f"discrete, dt = {full.dt:g}" if full.discrete else "continuous")]


def _cards(reduction: Reduction, measured: Comparison | None, hz: bool) -> Iterator[str]:
    yield card("States", f"{reduction.full_order:,} → {reduction.rom.order:,}")
    where = " to ".join(frequency_text(end, hz) for end in reduction.band or ())
    if reduction.error_bound is not None:
        yield card(f"Error bound, {reduction.bound_kind}", reduction.error_bound, where)
    elif reduction.error_estimate is not None:
        yield card(f"Error estimate, {reduction.bound_kind}", reduction.error_estimate, where)
    if measured:
        yield from _measured_cards(reduction, measured, hz)
    # A result without a form in time has no row for stability, and says if it is damped.
    word = "stable" if "stable" in dict(reduction._rows()) else "damped"
    yield card("Reduced model", word if reduction.stable else f"un{word}", bad=not reduction.stable)
    if not reduction.converged:
        yield card("Converged", "no", bad=True)


def _measured_cards(reduction: Reduction, found: Comparison, hz: bool) -> Iterator[str]:
    """A claim on a band is judged by the error on that band alone."""
    label = "Measured H∞ error"
    if reduction.band and found.band_peak is not None and found.band_frequency is not None:
        label = "Measured error in the band"
        peak, where = found.band_peak, found.band_frequency
        found = replace(found, hinf=peak, frequency=where, hinf_relative=found.band_relative)
    level = Level.of(reduction)
    broken = found.exceeds(level.value if level and level.kind == "bound" else None)
    yield card(label, found.hinf or 0.0, f"at {frequency_text(found.frequency, hz)}", broken)
    if found.hinf_relative is not None:
        yield card("Relative to the peak gain", found.hinf_relative)
    elif found.band and found.band_relative is not None:
        yield card(
            "Relative error", found.band_relative, f"up to {frequency_text(found.band[1], hz)}"
        )


def _channel_table(responses: Responses) -> str:
    worst, count = responses.worst(_MOST_CHANNELS), responses.error[0].size
    cells = [
        (
            channel.name,
            f"{channel.error:.2e}",
            "no gain" if channel.relative is None else f"{channel.relative:.2e}",
            frequency_text(channel.frequency, responses.axis.hz),
        )
        for channel in worst
    ]
    rows = "".join(f"<tr>{''.join(f'<td>{text(c)}</td>' for c in row)}</tr>" for row in cells)
    caption = "The largest error among the plotted frequencies"
    caption += " of the band" if responses.band else ""
    caption += ", and its share of that channel's peak gain."
    caption += f" These are the worst {len(worst)} of {count:,}." if len(worst) < count else ""
    return (
        f'<h2>Error of each channel</h2><p class="caption">{caption}</p><table class="channels">'
        f"<tr><th>Channel</th><th>Error</th><th>Relative</th><th>At</th></tr>{rows}</table>"
    )
