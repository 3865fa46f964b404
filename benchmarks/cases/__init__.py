"""A case writes its problem into the bench's folder, runs gerk and its peers, and returns a table."""

from benchmarks.cases import compressed, jobs, least_squares, many, memory, names, paper, reading, structured

CASES = {
    "tall": least_squares.tall,
    "ill-conditioned": least_squares.ill_conditioned,
    "sparse": least_squares.sparse,
    "tomography": least_squares.tomography,
    "experiment": structured.experiment,
    "sensing": structured.sensing,
    "robust": structured.robust,
    "cold": memory.cold,
    "cap-dense": memory.dense,
    "cap-sparse": memory.sparse,
    "cap-text": memory.text,
    "cap-parquet": reading.parquet,
    "cap-zarr": reading.zarr,
    "gzip-chunks": compressed.gzip_chunks,
    "libsvm": reading.libsvm,
    "names": names.matching,
    "linear": memory.linear,
    "start": jobs.start,
    "right-sides": jobs.right_sides,
    "pixels": many.pixels,
    "million": many.million,
    "gaps": many.gaps,
    "ranks": jobs.ranks,
    "checkpoints": jobs.checkpoints,
    "paper": paper.experiment,
    "very-tall": paper.very_tall,
}
