"""The HTML pages. Each module gathers the content of one page, and a Jinja2 template in `templates` lays it out."""
