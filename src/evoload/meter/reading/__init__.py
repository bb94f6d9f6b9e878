"""The stages of the reader. Internal: `read_meter` runs them. Read files.py first.

For each file, in files.py:
    1. Unpack and decode it, within the limits: sources, sizes, trial, limits.
    2. Find its table: delimited, workbooks or standards, with outline and structure.
    3. Find each row's time: timing, dates, zones.
    4. Choose the rows and columns of the load, which are its channels: channels, column_choice.
    5. Bring each channel to kW and UTC: intervals, with numbers, units, registers, steps, clock and summer_time.
    6. Choose the inputs beside the load: input_choice.
For all the files together, in joining.py:
    7. Add up each file's channels: adding, late_channels.
    8. Put the files on one grid, the newer over the older: gridding, overlaps. The inputs follow: inputs.
All along, the stages share a context, which collects notes, questions and failed checks. What a heading means is in
vocabulary.
"""
