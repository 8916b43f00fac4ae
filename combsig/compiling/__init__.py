"""What lies behind `kernels.py`: the way through the compiler, the cache, and compiling on a second core."""
