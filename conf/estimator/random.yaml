# Random search, after Bergstra and Bengio (2012).
_target_: zobench.methods.rivals.random_search.RandomSearch
radius: null  # around x0; null: within the bounds, or where there are none, half the length of x0, but at least 0.5
m: 25
