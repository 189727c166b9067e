# The paper's gradient for a known distribution (section 2.2). It shows what not knowing the distribution costs.
_target_: zobench.methods.rivals.score.Score
m: 10
baseline: true  # subtract the mean loss of the other draws; false: the formula as printed
suggested: {like: score}
