"""`vary`, `size` and `what_if`: one method on several variants of a problem."""
