"""Compiled fits. Importing one of these modules compiles it, or loads it from Numba's cache.

Numba watches only a kernel's own file: after editing a helper, delete this folder's __pycache__.
"""
