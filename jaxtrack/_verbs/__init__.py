"""The table level: each verb reads its input, checks its options, and calls one family."""
