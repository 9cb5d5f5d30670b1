"""Threads, MPI ranks, and stopping and resuming their work."""
