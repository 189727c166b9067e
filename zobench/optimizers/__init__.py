"""Methods that need no tuning: `auto`, its gradient search, `surrogate` and `response`.

Start with auto.py, which lists the phases of a run, and recommender.py, which says what a phase must do.
"""
