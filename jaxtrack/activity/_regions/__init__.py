"""From a density to its regions, on an open plane or within a barrier."""
