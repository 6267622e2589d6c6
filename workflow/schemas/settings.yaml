$schema: "https://json-schema.org/draft/2020-12/schema"
description: Settings of the reproduction. A new study may add an entry of its own, which must be a mapping.
type: object
required: [results, figures, peers, threads, intro, lcurve, bases, benchmark, package_cost, montecarlo, sandwich, accuracy, complete, realdata, robustness, dirty, coverage, awkward, inference, outcomes, families, questions, growth, limits]
additionalProperties: {type: object}
$defs:
  count: &count {type: integer, minimum: 1}
  positive: &positive {type: number, exclusiveMinimum: 0}
  counts: &counts {type: array, minItems: 1, uniqueItems: true, items: *count}
  names: &names {type: array, minItems: 1, uniqueItems: true, items: {type: string}}
  design: &design
    description: The arguments of trek.simulate, with a process named in experiments/designs.py.
    type: object
    required: [process, n, points, noise]
    additionalProperties: false
    properties:
      process: {type: string}
      n: *count
      points: {oneOf: [*count, {type: array, items: *count, minItems: 2, maxItems: 2}]}
      noise: {type: number, minimum: 0}
      grid: *count
  timing: &timing
    description: Repetitions of a timed call, and the caps on one of them.
    type: object
    required: [repeats, seconds, memory_gb]
    additionalProperties: false
    properties:
      repeats: *count
      enough: {<<: *positive, description: Seconds after which no further repetition starts.}
      seconds: *positive
      memory_gb: *positive
properties:
  results: {type: string, description: The folder of the tables.}
  figures: {type: string, description: The folder of the figures.}
  peers:
    description: >-
      Run an installed peer only where speed is compared (timed) or everywhere (auto), fail if one is missing (required),
      or run none (recorded).
    enum: [timed, auto, required, recorded]
  threads: {type: integer, minimum: 1, description: Threads of a timed job on a cluster; locally it takes all cores.}
  intro:
    additionalProperties: false
    properties: {design: *design, seeds: *count, iterations: *count, timing: *timing}
  lcurve:
    additionalProperties: false
    properties: {design: *design, seeds: *count, iterations: *count}
  bases:
    additionalProperties: false
    properties:
      design: *design
      seeds: *count
      spaces: {type: array, minItems: 1, items: {type: array, prefixItems: [{type: string}, *positive], minItems: 2, maxItems: 2}}
  benchmark:
    additionalProperties: false
    properties:
      estimators: *names
      n: *counts
      r: *counts
      timing: *timing
      caps: {type: object, additionalProperties: *positive, description: Seconds for some estimators, in place of the timing's.}
  package_cost:
    additionalProperties: false
    properties: {estimators: *names}
  montecarlo:
    additionalProperties: false
    properties: {n: *counts, noise: {type: array, minItems: 1, items: *positive}, seeds: *count}
  sandwich:
    additionalProperties: false
    properties:
      turns: *count
      shapes: {type: array, minItems: 1, items: {type: array, items: *count, minItems: 2, maxItems: 2}}
  accuracy: &accuracy
    additionalProperties: false
    properties: {estimators: *names, seeds: *count, designs: {type: array, minItems: 1, items: *design}}
  complete: *accuracy
  realdata:
    additionalProperties: false
    properties:
      estimators: *names
      sets: {<<: *names, description: Names from SETS in experiments/studies/realdata.py.}
  robustness:
    additionalProperties: false
    properties: {n: *count, seeds: *count}
  dirty:
    additionalProperties: false
    properties: {seeds: *count, designs: {type: array, minItems: 1, items: *design}}
  coverage:
    additionalProperties: false
    properties: {estimators: *names, seeds: *count, peer_seeds: *count, designs: {type: array, minItems: 1, items: *design}}
  awkward:
    additionalProperties: false
    properties: {studies: *count}
  inference:
    additionalProperties: false
    properties: {designs: *count, draws: *count, redraws: *count, most_subjects: *count}
  outcomes:
    additionalProperties: false
    properties: {estimators: *names, n: *count, seeds: *count}
  families:
    additionalProperties: false
    properties: {estimators: *names, n: *count, seeds: *count, sets: *names, dense: {type: array, items: *count}}
  repeats:
    additionalProperties: false
    properties: {estimators: *names, n: *count, seeds: *count, trials: *count}
  questions:
    description: The number of draws of each part.
    propertyNames: {enum: [treatment, placebo, growth, surface, liver]}
    additionalProperties: {type: integer, minimum: 0}
  precision:
    additionalProperties: false
    properties: {subjects: *counts, visits: *counts, seeds: *count}
  growth:
    additionalProperties: false
    properties: {scale: *positive}
  limits:
    additionalProperties: false
    properties: {scale: *positive, timing: *timing, only: *names}
