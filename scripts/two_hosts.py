"""Runs MPICH between two network namespaces that a veth pair joins. Takes under a minute.

sudo python scripts/two_hosts.py
"""

import os
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from launchers import stop_and_resume
from trials import GERK, check, enter, isolate, run

HOSTS = ("192.0.2.1", "192.0.2.2")
"""From a range that is reserved for examples. Each namespace is named after its address."""
REMOTE_SHELL = """#!/bin/sh
host=$1; shift
exec ip netns exec "$host" unshare --uts sh -c "hostname $host; $*"
"""


def connect() -> None:
    run("mount", "-t", "tmpfs", "none", "/run")  # Keeps the names of the namespaces to this script.
    for host in HOSTS:
        run("ip", "netns", "add", host)
    run(
        "ip", "-n", HOSTS[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", HOSTS[1]
    )
    for host in HOSTS:
        run("ip", "-n", host, "address", "add", f"{host}/24", "dev", "wire")
        for link in ("lo", "wire"):
            run("ip", "-n", host, "link", "set", link, "up")


def bytes_received() -> int:
    return int(run("ip", "netns", "exec", HOSTS[1], "cat", "/sys/class/net/wire/statistics/rx_bytes"))


def repack_across(launcher: list[str]) -> None:
    rng = np.random.default_rng(0)
    A, x = scipy.sparse.random_array((20_000, 500), density=0.02, format="csc", rng=rng), rng.random(500)
    scipy.io.mmwrite("A.mtx", A)
    np.save("b.npy", A @ x)
    before = bytes_received()
    run(*launcher, *GERK, "solve", "A.mtx", "b.npy", "--mpi", "--tol=1e-10")
    check("a Matrix Market file is repacked and solved", np.allclose(np.load("x.npy"), x))
    crossed = bytes_received() - before
    check(f"its entries cross the link ({crossed:,} bytes one way)", crossed > 2 * A.nnz)


def main() -> None:
    isolate()
    connect()
    # Without these, the ranks might find each other's shared memory.
    os.environ.update(UCX_TLS="tcp,self", UCX_NET_DEVICES="wire", FI_PROVIDER="tcp", MPIR_CVAR_NOLOCAL="1")
    with tempfile.TemporaryDirectory(prefix="gerk-hosts-") as folder:
        shell = Path(folder, "remote")
        shell.write_text(REMOTE_SHELL)
        shell.chmod(0o755)
        mpiexec = ["ip", "netns", "exec", HOSTS[0], str(Path(sys.executable).with_name("mpiexec"))]
        places = ["-hosts", ",".join(HOSTS), "-localhost", HOSTS[0], "-n", "2"]
        launcher = [*mpiexec, "-launcher", "rsh", "-launcher-exec", str(shell), *places]
        spaces = run(*launcher, "readlink", "/proc/self/ns/net").split()
        check("each rank has a network of its own", len(set(spaces)) == 2)
        enter(Path(folder, "repack"))
        repack_across(launcher)
        enter(Path(folder, "signal"))
        stop_and_resume(launcher, signal.SIGUSR1)


if __name__ == "__main__":
    main()
