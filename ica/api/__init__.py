"""The objects that users hold: a thin facade over the layers below."""
