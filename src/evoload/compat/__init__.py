"""What keeps programs and projects that were written against a release working. Nothing else imports from here.

Internal. Read aliases.py first.
"""
