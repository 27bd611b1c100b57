"""The two passes over a tree of buckets, behind the solver `two-pass` and the exact queries."""
