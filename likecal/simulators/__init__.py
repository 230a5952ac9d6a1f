"""Calling a simulator: functions, programs, workers and executors."""
