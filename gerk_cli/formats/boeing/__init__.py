"""The Harwell-Boeing and Rutherford-Boeing formats of Duff, Grimes and Lewis: compressed columns in Fortran's text.

SciPy's reader takes only real unsymmetric matrices, without their right-hand sides, and holds them in memory.
"""
