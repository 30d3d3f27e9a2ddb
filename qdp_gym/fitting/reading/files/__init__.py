"""The file formats of logs. Each is read into a `LogTable` of text, so that all later steps are the same for all."""
