"""Measurements at one point, and `judge`, which turns them into a status."""
