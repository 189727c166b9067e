# Your problem at two rates, with your method and your update rule beside auto.
seeds: 2
set: {problem: desk, budget: 1000}
grid:
  - {problem.rate: [3, 6], estimator: [auto, cross_entropy]}
  - {problem.rate: [3, 6], estimator: sph, optimizer: sign}
tune:
  trials: 2
  metric: obj
  grid:
    optimizer.memory: [0.0, 0.8]
    estimator.population: [20, 50]
