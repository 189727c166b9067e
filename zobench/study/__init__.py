"""One run whose samples cost something: its task, its method and its record.

`minimize`, `Optimizer`, `problem=custom` and `zobench ask` are all built on it. Read it in this order:

1. `task` says what is asked, and `choice` and `phase_plan` which phases will do it.
2. `study` hands out rows and takes in their values. `phase_scheduler` decides each step, and the answer.
3. `simulation` takes the samples from a simulator, and `log` keeps them. `costly` and `dispatch` do so for a command.
4. `ask_tell_study` takes them from people, and `files` saves it.
"""
