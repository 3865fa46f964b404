"""Writers of the formats of optimisation, machine learning and data science, by their libraries or descriptions."""

import io
import shutil
import tarfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse
import zarr


def libsvm(path, matrix, rng, labels=None):
    """The last entry is listed even if it is 0, since nothing else gives the width."""
    labels, lines = rng.standard_normal(len(matrix)) if labels is None else labels, []
    for label, row in zip(labels.tolist(), matrix.tolist(), strict=True):
        pairs = [f"{at}:{value!r}" for at, value in enumerate(row, 1) if value or at == len(row)]
        lines.append(" ".join([repr(label), *pairs]) + "\n")
    path.write_text("".join(lines))


def cards(values, repeat, form):
    """Lines of `repeat` fields."""
    values = np.ravel(values, "F")
    cells = [format(value, form) for value in (values.view(float) if values.dtype.kind == "c" else values)]
    return ["".join(cells[at : at + repeat]) for at in range(0, len(cells), repeat)]


def compressed_cards(matrix):
    """The pointers, indices and values, as (8I4), (30I2) and (3D24.16), in which neighbours may touch."""
    sparse = scipy.sparse.csc_array(matrix)
    values = [line.replace("E", "D") for line in cards(sparse.data, 3, "24.17E")]
    return sparse.nnz, [cards(sparse.indptr + 1, 8, "4d"), cards(sparse.indices + 1, 30, "2d"), values]


def boeing_text(matrix, kind, sides=None, rutherford=False):
    """`sides` is the fifth line of the header and the cards of the right-hand sides."""
    entries, blocks = compressed_cards(matrix)
    blocks[2] = [] if kind[0] == "P" else blocks[2]
    blocks += [] if rutherford else [sides[1] if sides else []]
    counts = [sum(map(len, blocks)), *map(len, blocks)]
    header = [
        "A title, 1 2 3".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in counts),
        (kind.lower() if rutherford else kind).ljust(14)
        + "".join(f"{n:14}" for n in (*matrix.shape, entries, 0)),
        "(8I4)".ljust(16) + "(30I2)".ljust(16) + "(1P,3D24.17)".ljust(20) + "(2E25.16)" * bool(sides),
        *(sides[:1] if sides else []),
    ]
    return "".join(f"{line}\n" for line in header + sum(blocks, []))


def boeing(path, matrix, rng):
    kind = "CRA" if matrix.dtype.kind == "c" else "RRA"
    path.write_text(boeing_text(matrix, kind, rutherford=bool(rng.integers(2))))


def petsc_object(values, index=">i4", dense=False):
    scalar = values.dtype.newbyteorder(">")
    if values.ndim == 1:
        head, data = [1211214, len(values)], values
    elif dense:
        head, data = [1211216, *values.shape, -1], values
    else:
        rows = scipy.sparse.csr_array(values)
        head, data = [1211216, *values.shape, rows.nnz, *np.diff(rows.indptr), *rows.indices], rows.data
    return np.array(head, index).tobytes() + data.astype(scalar).tobytes()


def petsc(path, matrix, rng):
    index = rng.choice([">i4", ">i8"])
    path.write_bytes(petsc_object(matrix[:, 0], index) + petsc_object(matrix, index, bool(rng.integers(2))))


def market_bytes(matrix):
    scipy.io.mmwrite(stream := io.BytesIO(), matrix)
    return stream.getvalue()


def write_tar(path, members, mode="w:gz"):
    with tarfile.open(path, mode) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def collection(path, matrix, rng):
    members = {"demo/demo.mtx": scipy.sparse.coo_array(matrix), "demo/demo_b.mtx": matrix[:, :1]}
    write_tar(path, {name: market_bytes(array) for name, array in members.items()}, rng.choice(["w:gz", "w"]))


def parquet(path, matrix, rng):
    def column(values):
        if values.dtype.kind == "c":
            return pa.StructArray.from_arrays([values.imag.copy(), values.real.copy()], ["imag", "real"])
        return pa.array(values.copy())

    pq.write_table(
        pa.table({f"c{at}": column(values) for at, values in enumerate(matrix.T)}),
        path,
        row_group_size=int(rng.integers(1, 20)),
        compression=rng.choice(["none", "snappy", "zstd", "gzip"]),
        use_dictionary=bool(rng.integers(2)),
        data_page_version=rng.choice(["1.0", "2.0"]),
    )


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def xlsx(path, matrix, rng):
    write_workbook(path, data=[[f"c{at}" for at in range(matrix.shape[1])], *matrix.tolist()])


def zarr_group(path, rng):
    shutil.rmtree(path, ignore_errors=True)
    return zarr.create_group(path, zarr_format=int(rng.integers(2, 4)))


def zarr_array(group, name, values, rng):
    options = {"chunks": tuple(int(rng.integers(length // 3, length + 1)) or 1 for length in values.shape)}
    if group.metadata.zarr_format == 2:
        codec = [None, {"id": "zlib"}, {"id": "blosc"}, {"id": "zstd"}][rng.integers(4)]
        options |= {"compressors": codec, "order": rng.choice(["C", "F"])}
    elif rng.integers(2):
        options["shards"] = tuple(2 * side for side in options["chunks"])
    group.create_array(name, shape=values.shape, dtype=values.dtype, **options)[...] = values


def zarr_dense(path, matrix, rng):
    zarr_array(zarr_group(path, rng), "run/A", matrix, rng)


def zarr_sparse(path, matrix, rng):
    sparse = scipy.sparse.coo_array(matrix).asformat(rng.choice(["csr", "csc"]))
    marks = {"encoding-type": f"{sparse.format}_matrix", "shape": [int(n) for n in sparse.shape]}
    group = zarr_group(path, rng).create_group("X", attributes=marks)
    for key in ("data", "indices", "indptr"):
        zarr_array(group, key, getattr(sparse, key), rng)
