"""Sweeps under a real Slurm, Open MPI and parallel HDF5: `make test-cluster`."""
