"""The errors and the warning that advectnet raises on purpose."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the remedy."""


class RunError(RuntimeError):
    """A run that had started cannot go on. What it had written stays readable."""


class AdvectnetWarning(UserWarning):
    """The run goes on, but its result may not be what the user expects."""


class BlockLostError(RunError):
    """An actor or its node died or fell silent. The coordinator may rebuild from the last checkpoint."""
