"""What follows from the fitted movement model: home ranges, ranges to come, and overlap."""
