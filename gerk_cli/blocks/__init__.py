"""A as blocks of rows: dense or sparse, on disk or in memory."""
