"""Whether each function is smooth, kinked, noisy, discontinuous or constant near a point."""
