"""Reading reports in tests."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    """A page's tags, its text, and the text of each figure."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.figures = set(), "", []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            self.figures.append(figure_text(dict(attributes)["src"]))

    def handle_data(self, data):
        self.text += data + "\n"


def figure_text(source):
    """The pieces of text in an embedded SVG image."""
    kind, _, content = source.partition(",")
    assert kind == "data:image/svg+xml;base64"
    return [text.strip() for text in ElementTree.fromstring(base64.b64decode(content)).itertext()]
