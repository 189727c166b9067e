_target_: forward.py:Forward
N: 10
