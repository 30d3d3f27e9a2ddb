"""From a file to stays: `files` gives a table of text, `rows` its starts and lengths, and `stay_log` the stays."""
