"""From attempts to forecasts. docs/learning.md states the model.

Five models each own their state: `hit_rates`, `delays`, `spells`, `outages` and `costs`.
`resource_model` combines them for one resource, `forecasts` adds the value of information, and
`learner` batches the work. `dependence` learns, over all resources, what one's miss says of the
next. Time is counted in requests ("ticks").
"""
