"""The continuous-time simulator of a staffed queue."""
