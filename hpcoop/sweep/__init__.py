"""Sweeps: from a job file to a result file, on threads or MPI ranks. See docs/jobs.md."""
