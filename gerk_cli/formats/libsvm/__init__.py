"""The text format of LIBSVM and SVMlight: a row a line, as its label and then `index:value` for each nonzero."""
