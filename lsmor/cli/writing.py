"""The files that ``lsmor reduce`` writes."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lsmor
from lsmor.cli import console, mesh, paths
from lsmor.cli.verifying import Verified
from lsmor.io.atomic import replacing
from lsmor.io.contents import Contents
from lsmor.io.files import check_destination
from lsmor.policy import Policy
from lsmor.progress import reporting
from lsmor.reduction.result import Reduction


@dataclass(frozen=True)
class Files:
    model: str | None
    bases: Path | None
    report: Path | None

    @classmethod
    def checked(
        cls, model: str | None, bases: str | None, report: str | None, inputs: list[str]
    ) -> "Files":
        """Raise now, before a long run, if one of them cannot be written or is an input."""
        if model is not None:
            paths.check_output(model, inputs)
        return cls(
            model,
            None if bases is None else paths.check_arrays(bases, [*inputs, model or ""]),
            None if report is None else paths.check_report(report, inputs),
        )

    def check_format(self, fom: Any) -> None:
        """Raise now if the model's file cannot hold what ``fom`` is reduced to."""
        if self.model is not None:
            check_destination(self.model, fom)

    def write(
        self,
        contents: Contents,
        result: Reduction,
        verified: Verified | None,
        title: str,
        policy: Policy,
        hz: bool,
    ) -> None:
        """All files are complete before any replaces an old one."""
        if self.report and verified:  # every rank takes part in its solves
            from lsmor.report.page import render

            with reporting(console.on_terminal()) as progress:
                fom, reduction, measured, _ = verified
                page = render(fom, reduction, measured, title, policy, progress, hz=hz)
        if not console.speaks():
            return
        with ExitStack() as stack:
            if self.report:
                stack.enter_context(replacing(self.report)).write_text(page, encoding="utf-8")
            if self.bases:
                arrays = mesh.bases(contents, result)
                mesh.write(stack.enter_context(replacing(self.bases)), contents, arrays)
            if self.model:
                lsmor.save(result.rom, self.model)
