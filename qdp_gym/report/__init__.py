"""Results for people to read: `text` for the terminal and the pages, `figures`, and the HTML `pages`."""
