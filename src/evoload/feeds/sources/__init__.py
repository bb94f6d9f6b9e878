"""A module for each kind of source, named after it. Each has `NEEDS` and `fetch`: see `feeds.source.SourceKind`.

Internal. Read folder.py first.
"""
