version: 1
title: Ridge against trees
measures: [rmse, mae]
tasks:
  - step: 1h
    name: hourly
    test: 0.25
    figures: [overlay]
    models:
      ridge:
        model: {name: ridge, inputs: [calendar]}
        search: {strategy: grid, genes: {window: 2..3}}
      trees: {like: ridge, model: {name: extra_trees}}
presets:
  quick: {units: 8, evoload: {train: {trees: 10}}}
