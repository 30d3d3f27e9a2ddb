"""A Sphinx extension that gives each problem, and each part of one, a signature made of its fields."""

from pydantic import BaseModel


def parameter(name, field):
    if field.is_required():
        return name
    default = field.default  # a part is shown as the dict that may stand for it
    return f"{name}={default.model_dump(exclude_defaults=True) if isinstance(default, BaseModel) else default!r}"


def fields_as_signature(app, what, name, thing, options, signature, result):
    if what == "class" and issubclass(thing, BaseModel) and signature != "()":
        return f"(*, {', '.join(parameter(*each) for each in thing.model_fields.items())})", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", fields_as_signature)
