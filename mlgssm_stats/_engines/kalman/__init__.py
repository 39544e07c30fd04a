"""The tuned engine: compiled Kalman filters for Gaussian models with constant matrices.

Its kernels are written in a private language (``symbols``, ``flow``, ``tables`` and ``kernel``).
That language is frozen: no new model feature goes into it or into the kernels. Build new models on
the reference engine, ``_engines/reference``.

A *cell* is one variable of one series in one period. A *block* is ``WIDTH`` series that are
filtered together, each in one *lane* of a SIMD vector. A *batch* is the blocks of one kernel call.
"""
