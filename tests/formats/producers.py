"""Writes a matrix as other programs do, with their own libraries or by their formats' descriptions."""

import struct
import zlib

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from formats import field_producers as field

SCIPY_TYPES = ["?", "i1", "u2", "i4", "i8", "f4", "f8", "c8", "c16"]
MATLAB_TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]
ALL_TYPES = ["?", *(order + code for order in "<>" for code in ["f2", *MATLAB_TYPES])]
DOUBLES = ["f8", "c16"]


def in_any_order(matrix, rng):
    return np.asarray(matrix, order=rng.choice(["C", "F"]))


def npy(path, matrix, rng):
    with open(path, "wb") as file:
        np.lib.format.write_array(file, in_any_order(matrix, rng), (int(rng.integers(1, 4)), 0))


def npz(path, matrix, rng):
    with open(path, "wb") as file:
        rng.choice([np.savez, np.savez_compressed])(file, note="text", A=in_any_order(matrix, rng))


def sparse_npz(kind):
    def write(path, matrix, rng):
        sparse = scipy.sparse.coo_array(matrix).asformat(kind)
        if kind == "bsr":
            sides = [rng.choice([k for k in range(1, n + 1) if n % k == 0]) for n in matrix.shape]
            sparse = scipy.sparse.csr_array(matrix).tobsr(tuple(sides))
        if kind in ("bsr", "dia"):
            sparse.data = in_any_order(sparse.data, rng)
        with open(path, "wb") as file:
            scipy.sparse.save_npz(file, sparse, compressed=bool(rng.integers(2)))

    return write


def storage(shape, rng):
    """Random options for `create_dataset`."""
    if not rng.integers(4) or 0 in shape:
        return {}
    return {
        "chunks": tuple(int(rng.integers(1, length + 1)) for length in shape),
        "compression": [None, "gzip", "gzip", "lzf"][rng.integers(4)],
        "shuffle": bool(rng.integers(2)),
        "fletcher32": bool(rng.integers(2)),
    }


def put(group, name, values, rng):
    return group.create_dataset(name, data=values, **storage(np.shape(values), rng))


def compound(values, names=("real", "imag")):
    if values.dtype.kind != "c":
        return values
    records = np.empty(values.shape, [(name, values.real.dtype) for name in names])
    records[names[0]], records[names[1]] = values.real, values.imag
    return records


def hdf5(path, matrix, rng):
    libver, block = rng.choice(["earliest", "latest"]), int(rng.choice([0, 512, 32768]))
    with h5py.File(path, "w", libver=libver, userblock_size=block) as file:
        put(file, "run/A", matrix, rng)


def anndata(path, matrix, rng):
    sparse = scipy.sparse.coo_array(matrix).asformat(rng.choice(["csr", "csc"]))
    with h5py.File(path, "w") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": f"{sparse.format}_matrix", "shape": sparse.shape})
        put(group, "data", sparse.data, rng)
        for key in ("indices", "indptr"):
            put(group, key, getattr(sparse, key).astype(rng.choice(["<i4", ">i8", "<u8", "<u2"])), rng)


def tenx(path, matrix, rng):
    sparse = scipy.sparse.csc_array(matrix)
    with h5py.File(path, "w") as file:
        for key in ("data", "indices", "indptr", "shape"):
            put(file, f"matrix/{key}", np.array(getattr(sparse, key)), rng)
        file["matrix/barcodes"] = [b"ACGT"] * matrix.shape[1]


def with_header(path, header):
    with open(path, "r+b") as file:
        file.write(header)


def matlab_73(sparse):
    def write(path, matrix, rng):
        with h5py.File(path, "w", userblock_size=512) as file:
            if sparse:
                node, columns = file.create_group("A"), scipy.sparse.csc_array(matrix)
                node.attrs["MATLAB_sparse"] = np.uint64(len(matrix))
                put(node, "jc", columns.indptr.astype("u8"), rng)
                if columns.nnz:
                    put(node, "ir", columns.indices.astype("u8"), rng)
                    put(node, "data", compound(columns.data), rng)
            else:
                node = put(file, "A", compound(matrix.T), rng)
            node.attrs["MATLAB_class"] = np.bytes_("double")
        with_header(path, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return write


def octave_variable(parent, name, kind):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind)
    return group


def octave(sparse):
    def write(path, matrix, rng):
        kind = "sparse " * sparse + "complex " * (matrix.dtype.kind == "c") + "matrix"
        with h5py.File(path, "w") as file:
            group = octave_variable(file, "A", kind)
            if not sparse:
                group["value"] = compound(matrix.T)
                return
            columns = scipy.sparse.csc_array(matrix)
            group["value/nr"], group["value/nc"], group["value/nz"] = *matrix.shape, columns.nnz
            for key, values in (("cidx", columns.indptr), ("ridx", columns.indices), ("data", columns.data)):
                group[f"value/{key}"] = compound(values)[:, None]

    return write


def jld2(sparse):
    def write(path, matrix, rng):
        with h5py.File(path, "w", userblock_size=512) as file:
            if sparse:
                columns = scipy.sparse.csc_array(matrix)
                arrays = columns.indptr + 1, columns.indices + 1, compound(columns.data, ("re", "im"))
                refs = [put(file, f"_refs/{index}", values, rng).ref for index, values in enumerate(arrays)]
                fields = [
                    ("m", "i8"),
                    ("n", "i8"),
                    *((k, h5py.ref_dtype) for k in ("colptr", "rowval", "nzval")),
                ]
                file["A"] = np.array((*matrix.shape, *refs), fields)
            else:
                put(file, "A", compound(matrix.T, ("re", "im")), rng)
        with_header(path, b"HDF5-based Julia Data Format, version 0.1.1\0")

    return write


def savemat(level, sparse):
    def write(path, matrix, rng):
        variables = {"title": "text", "A": scipy.sparse.csc_array(matrix) if sparse else matrix, "tol": 0.5}
        if level == "5" and rng.integers(2):
            variables = {"Problem": variables}
        scipy.io.savemat(path, variables, appendmat=False, format=level, do_compression=bool(rng.integers(2)))

    return write


def mat_element(kind, content, order="<"):
    if 0 < len(content) <= 4:
        return struct.pack(order + "I", len(content) << 16 | kind) + content.ljust(4, b"\0")
    return struct.pack(order + "II", kind, len(content)) + content + bytes(-len(content) % 8)


def mat_variable(name, flags, shape, elements, order="<", capacity=0):
    head = [
        (6, struct.pack(order + "II", flags, capacity)),
        (5, struct.pack(f"{order}{len(shape)}i", *shape)),
        (1, name.encode()),
    ]
    return mat_element(14, b"".join(mat_element(*pair, order) for pair in head + elements), order)


def mat_file(path, variables, order="<", compressed=False):
    if compressed:
        variables = [
            struct.pack(order + "II", 15, len(packed)) + packed for packed in map(zlib.compress, variables)
        ]
    path.write_bytes(
        b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49) + b"".join(variables)
    )


def big_endian_mat(path, matrix, rng):
    halves = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    elements = [(9, half.astype(">f8").tobytes("F")) for half in halves]
    variable = mat_variable("A", 6 | 0x800 * (len(halves) - 1), matrix.shape, elements, ">")
    mat_file(path, [variable], ">", bool(rng.integers(2)))


def big_endian_mat_4(path, matrix, rng):
    halves = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    header = struct.pack(">5i", 1000, *matrix.shape, len(halves) - 1, 2) + b"A\0"
    path.write_bytes(header + b"".join(half.astype(">f8").tobytes("F") for half in halves))


PRODUCERS = {
    "npy": (npy, ALL_TYPES),
    "npz": (npz, ALL_TYPES),
    **{f"npz-{kind}": (sparse_npz(kind), SCIPY_TYPES) for kind in ("csr", "csc", "coo", "bsr", "dia")},
    "hdf5": (hdf5, ALL_TYPES),
    "hdf5-anndata": (anndata, SCIPY_TYPES),
    "hdf5-10x": (tenx, SCIPY_TYPES),
    "hdf5-matlab": (matlab_73(False), MATLAB_TYPES),
    "hdf5-matlab-sparse": (matlab_73(True), DOUBLES),
    "hdf5-octave": (octave(False), MATLAB_TYPES),
    "hdf5-octave-sparse": (octave(True), DOUBLES),
    "hdf5-jld2": (jld2(False), MATLAB_TYPES),
    "hdf5-jld2-sparse": (jld2(True), DOUBLES),
    "mat4": (savemat("4", False), ["u1", "i2", "u2", "i4", "f4", "f8", "c8", "c16"]),
    "mat4-sparse": (savemat("4", True), DOUBLES),
    "mat4-big-endian": (big_endian_mat_4, DOUBLES),
    "mat5": (savemat("5", False), ["?", *MATLAB_TYPES]),
    "mat5-sparse": (savemat("5", True), ["?", *DOUBLES]),
    "mat5-big-endian": (big_endian_mat, DOUBLES),
    "libsvm": (field.libsvm, ["f8"]),
    "boeing": (field.boeing, DOUBLES),
    "petsc": (field.petsc, ["f4", *DOUBLES]),
    "collection": (field.collection, DOUBLES),
    "parquet": (field.parquet, ["f2", *SCIPY_TYPES]),
    # openpyxl rounds doubles to 16 digits.
    "xlsx": (field.xlsx, ["i2", "i4"]),
    "zarr": (field.zarr_dense, [">i2", ">f8", "f2", *SCIPY_TYPES]),
    "zarr-sparse": (field.zarr_sparse, SCIPY_TYPES),
}
