# The two-stage plug-in method, for location families.
_target_: zobench.methods.performative.PlugIn
radius: 1.0  # the spread of the points of the first stage
