"""Compiled kernels. They see arrays only, and release the GIL.

Except for `layout` and `spread`, import the modules here inside the function that needs them:
Numba is slow to load.

Numba's cache notices a change only in the file of a `kernel` itself. After editing a helper in
another file, delete ``__pycache__`` here.
"""
