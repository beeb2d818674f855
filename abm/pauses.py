"""Why a continuous-time kernel returns to Python, and how much it may do before it must.

Compiled code cannot notice Ctrl-C, so a kernel pauses after a fixed amount of work. A pause must
never change a result. Each kernel therefore hands back all that it needs to go on, and its caller
calls it again at once, with the same arguments and without reviewing the policy.
"""

REACHED_END, LEFT_BAND, NEEDS_ROOM, BAD_RATE, PAUSED = range(5)

WORK_PER_CALL = 2**25
"""Roughly the number of rates that a kernel evaluates before it pauses: a fraction of a second."""


NOT_DRAWN = -1.0
"""Stands for the time of the next event while none has been drawn.

A kernel that reaches its `end` keeps the time that it drew for the next event. If no rate has
changed at that stop, the run goes on with it, and so has the same random numbers as a run that did
not stop. If a rate has changed, the caller discards it.
"""
