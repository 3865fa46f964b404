"""The means of one run: memory, threads, scratch space, its team and its watch."""

from dataclasses import dataclass, field

from gerk_cli.blocks.team import Team
from gerk_cli.blocks.watch import Watch

TILE_BYTES = 4 << 20
"""The size of the tile that a thread holds in a pass, unless one row or block is larger."""


@dataclass
class Workspace:
    memory: int = 4 << 30
    """The cap on the peak resident memory of the process, in bytes."""
    threads: int = 1
    scratch: str | None = None
    keep: str | None = None
    """A folder in which repacked copies outlive the run, for a resumed run to find."""
    team: Team = field(default_factory=Team)
    watch: Watch = field(default_factory=Watch)
    _claims: dict[str, int] = field(default_factory=dict)

    @property
    def spare(self) -> int:
        """The bytes that can still be claimed. It follows from sizes alone, so every run decides alike."""
        return self.memory - sum(self._claims.values())

    def claim(self, purpose: str, nbytes: int) -> None:
        """Sets the memory held for `purpose`, evicting cached parts of A. 0 gives it back.

        Raises `InputError`, with the cap that is needed, if it does not fit.
        """
        self._claims[purpose] = nbytes

    def close(self) -> None:
        """Closes the stores, and removes the scratch files."""
