"""Sequencing of a run: back ends, time steps, tuning and recovery."""
