"""The errors and warnings that regiongraph raises."""


class RegionGraphError(Exception):
    """The base of every error that regiongraph raises on purpose."""


class InputError(RegionGraphError, ValueError):
    """A model, file, name or option is wrong. The message says where, and what to do."""


class LimitError(InputError):
    """The job would need more memory than is allowed."""


class ImpossibleError(InputError):
    """No state has a positive weight, so there is no distribution to speak of."""

    def __init__(
        self,
        message: str = "every state has zero probability: the evidence is impossible, "
        "or the model's zeros contradict each other",
    ) -> None:
        super().__init__(message)


class MissingExtraError(RegionGraphError, ImportError):
    """An optional dependency is not installed."""


class RegionGraphWarning(UserWarning):
    """Something was repaired or skipped, and the job went on."""


class ConvergenceWarning(RegionGraphWarning):
    """A run ended without converging; its answer is only an estimate."""
