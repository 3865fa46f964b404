"""The ways in which a run ends early."""


class GerkError(Exception):
    """A failure whose message is written for the user."""


class InputError(GerkError, ValueError):
    """Bad usage or input. The message names the file, the place and the remedy."""


class MachineError(GerkError):
    """The machine failed the run: a full disk, a read error, no memory."""


class Interrupted(Exception):
    """Raised inside long work to stop it; solver state stays as it was after the last whole step."""
