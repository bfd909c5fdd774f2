"""The density of time seen, after Wu, Chen and Dobra: its bandwidths, activity spaces and kinds of day."""
