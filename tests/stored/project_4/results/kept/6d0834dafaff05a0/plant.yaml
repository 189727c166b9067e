_target_: sim.py:loss
x0: [1, 1]
period: 3
token: ${oc.env:TOKEN}
