"""The part of a system that analyses it. A short run does without the workings, so they wait."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sigloom._wiring import Wiring

if TYPE_CHECKING:
    from sigloom._transfer import TransferFunction


class Analysis(Wiring):
    def transfer_function(
        self,
        input: str | None = None,
        output: str | None = None,
        *,
        parameters: Mapping[str, object] | None = None,
        view: str | None = None,
    ) -> TransferFunction:
        """From an input, a source or a block's output, to an output or a block's output.

        Where a continuous end meets a clock, the `view` "sampled" gives the frequency response of
        the discrete equivalent, and "end_to_end" that between the signals themselves. The default
        is the first for a sampler in a feedback loop, and else the second.
        """
        from sigloom._transfer import TransferFunction

        return TransferFunction(self._model(parameters), input, output, view)
