"""Your own model: a `QplexModel`, its tables, and the engines that they drive."""
