"""The formats in which policies are saved: JSON, tables of counts, and tariffs of time bands."""
