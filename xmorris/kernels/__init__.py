"""Compiled kernels. They see arrays only, and release the GIL.

Except for `layout` and `spread`, import the modules here inside the function that needs them:
Numba is slow to load.
"""
