"""What every method shares: geometry, input, mapping over slices and chunks, and results."""
