"""The screen, which tells false readings from real changes. A suspect reading is kept, and counts as missing.

Each reading is judged by the ones before it, and later readings may reverse the verdict: a new level that lasts is
real. The verdicts follow from the readings alone, so they are the same in a file, a project and a fleet.

Internal. Read screening.py first.

    screening.py   runs the checks, and says what was suspect at any moment
    scale.py       another unit, the wrong sign, a logger's error code
    flat.py        a dead meter, a frozen value, zeros where the load never is
    jumps.py       a spike, a dip, a lump of energy that makes up for zeros
"""
