"""From a path to its format, and to a file that the format's reader can read."""

from gerk_cli.formats import compression, detection, spool
from gerk_cli.system.workspace import Workspace


def recognise(path: str, label: str, workspace: Workspace) -> tuple[detection.Format, str, str]:
    """The format, its name with any compression, and a path at which its reader can read the file."""
    if detection.is_zarr(path):
        return detection.ZARR, detection.ZARR.title, path
    readable = spool.regular_file(path, label, workspace)
    with compression.open_bytes(readable, label) as stream:
        head = stream.read(detection.HEAD_BYTES)
    kind = detection.identify(head, label)
    if (kind is None or kind is detection.TEXT) and detection.has_late_hdf5_signature(readable):
        kind = detection.HDF5
    if kind is None:
        raise detection.unknown_format(head, label)
    packing = compression.kind_of(readable)
    if packing and kind.binary:
        readable = spool.unpacked(readable, label, workspace, detection.stated_size(kind, head, label))
    return kind, kind.title + (f", {packing}" if packing else ""), readable
