# The two-stage plug-in method, for location families.
_target_: zobench.methods.rivals.plugin.PlugIn
radius: 1.0  # the spread of the points of the first stage
