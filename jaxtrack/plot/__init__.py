"""Pictures of results. Reach them through `result.plot()`."""
