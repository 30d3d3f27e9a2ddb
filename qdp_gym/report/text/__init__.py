"""Results as sentences and rows of text, which the terminal and the HTML pages share."""
