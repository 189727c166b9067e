_target_: zobench.methods.two_point.Sphere
N: 1
