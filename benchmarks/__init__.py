"""Run each as `python -m benchmarks.NAME` from the checkout. docs/benchmarks.md has the results."""

from yieldplan.parallel import use_one_blas_thread

use_one_blas_thread()
