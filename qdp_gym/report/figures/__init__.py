"""The charts of the HTML pages, drawn with matplotlib."""
