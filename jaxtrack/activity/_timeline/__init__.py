"""What a record says of every moment: its gaps, stays, anchors and diary."""
